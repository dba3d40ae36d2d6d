package db

// Put sets key to value. If the key had a deadline, it no longer has one.
func (d *DB) Put(key, value []byte) (err error) {
	b := d.writes.begin()
	defer d.writes.end(&err, d.opts.Sync)
	b.Put(key, value)
	return d.writes.apply(b, d.opts.Sync)
}

// Delete removes key. It is not an error if the key has no value.
func (d *DB) Delete(key []byte) (err error) {
	b := d.writes.begin()
	defer d.writes.end(&err, d.opts.Sync)
	b.Delete(key)
	return d.writes.apply(b, d.opts.Sync)
}

// Write applies all of b's changes atomically, and leaves b as it is. o may be
// nil. Writing an empty batch with Sync makes all earlier writes durable.
func (d *DB) Write(b *Batch, o *WriteOptions) error {
	sync := d.opts.Sync || o != nil && o.Sync
	return d.writes.do(sync, func(empty *Batch) error {
		if b == nil {
			return d.writes.apply(empty, sync)
		}
		return d.writes.apply(b, sync)
	})
}
