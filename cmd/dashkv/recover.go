package main

import (
	"context"
	"errors"
	"fmt"

	"github.com/urfave/cli/v2"

	"github.com/dashkv/dashkv/db"
	"github.com/dashkv/dashkv/internal/files"
)

func recoveryCommands() []*cli.Command {
	backupDir := func() []cli.Flag {
		return []cli.Flag{&cli.StringFlag{Name: "backup_dir", Usage: "the `DIR` that holds the backup"}}
	}
	return []*cli.Command{{
		Name: "backup", Usage: "make or update a backup, also while another program writes", Action: backup,
		Description: example("A backup holds only the latest state: the new one replaces the old. It reads every\n"+
			"table each time, and copies those that have changed. It refuses the backup of another\n"+
			"database; a moved, restored or checkpointed copy counts as the same one.", "dashkv --db=DIR backup --backup_dir=BACKUP"),
		Flags: append(backupDir(), boolFlag("force", "replace the backup even if it is of another database")),
	}, {
		Name: "restore", Usage: "make a new database from a backup", Action: restore,
		Description: example("It verifies every file and never overwrites a database.", "dashkv --db=NEW restore --backup_dir=BACKUP"),
		Flags:       backupDir(),
	}, {
		Name: "checkconsistency", Usage: "verify every checksum, key order, level and filter", Action: checkConsistency,
		Description: example("It prints OK, or each fault with its file and offset and then exits with status 1.", "dashkv --db=DIR checkconsistency"),
	}, {
		Name: "repair", Usage: "rebuild a damaged database from its tables and logs", Action: repair,
		Description: example(repairLimits, "dashkv --db=DIR repair"),
	}}
}

const repairLimits = `It deletes nothing, and says what it could not read. Prefer a backup, because:
  - A key whose newest write is lost shows its previous value, even if that was deleted.
  - Without a MANIFEST it needs room for a second copy of the data, and a table that was
    obsolete but not yet removed can bring deleted keys back.
  - With only logs left the order of keys is unknown, and it takes byte order.
  - It does not read the *.damaged files that an earlier open has set aside.
If a file is only misplaced, put it back instead. One that turns up after a repair is set aside
as *.returned, and the next repair takes its keys back.`

func backup(c *cli.Context) error {
	backUp := (*db.DB).Backup
	if c.Bool("force") {
		backUp = (*db.DB).ReplaceBackup
	}
	return save(c, "backup_dir", "open db OK\nopen backup engine OK\ncreate new backup OK", backUp)
}

func restore(c *cli.Context) error {
	dir, dirErr := dbDir(c)
	from, err := pathFlag(c, "backup_dir")
	if err = errors.Join(dirErr, err); err != nil {
		return err
	}
	if err := awaitToEnd(c, func() error { return db.Restore(from, dir) }); err != nil {
		return err
	}
	stdout(c).printf("open restore engine OK\nrestore from backup OK\n")
	return nil
}

func checkConsistency(c *cli.Context) error {
	var faults []db.Fault
	err := withDB(c, readOnly, func(d *db.DB) error {
		return await(c, d, func() (err error) {
			faults, err = d.Check()
			return err
		})
	})
	// Damage that keeps the database from opening is a fault like any other.
	caveat := ""
	if damage, ok := errors.AsType[*files.Corruption](err); ok {
		faults, err = append(faults, db.Fault{File: damage.File, Offset: damage.Offset, Problem: damage.Problem}), nil
		caveat = ", and the rest was not checked, as the database does not open"
	}
	for _, f := range faults {
		stdout(c).line([]byte(f.String()))
	}
	switch {
	case err != nil:
		return err
	case len(faults) > 0:
		return fmt.Errorf(`found %s%s; restore a backup, or run "dashkv repair" to salvage what is left`, plural(int64(len(faults)), "fault"), caveat)
	}
	stdout(c).printf("OK\n")
	return nil
}

func repair(c *cli.Context) error {
	dir, dirErr := dbDir(c)
	o, err := tuning(c)
	if err = errors.Join(dirErr, err); err != nil {
		return err
	}
	var r db.RepairReport
	err = awaitToEnd(c, func() (err error) {
		r, err = db.Repair(dir, o)
		return err
	})
	if err != nil {
		return explainOpen(c, dir, err)
	}
	out := stdout(c)
	out.printf("Recovered %s from %s and %s\n", plural(r.Entries, "record"), plural(int64(r.Tables), "table"), plural(int64(r.Logs), "log"))
	for _, f := range r.Lost {
		out.line([]byte("Lost: " + f.String()))
	}
	if len(r.Lost) > 0 {
		warnf(c, `keys that the lost parts changed may show an older value, and deleted ones may be back; see "dashkv help repair"`)
	}
	if r.SetAside != "" {
		out.printf("The replaced files are in %s\n", r.SetAside)
	}
	out.printf("OK\n")
	return nil
}

// awaitToEnd runs behind a spinner a long call that cannot be cancelled but is safe to kill.
func awaitToEnd(c *cli.Context, call func() error) error {
	defer startProgress(c, c.Command.Name, 0).stop()
	defer context.AfterFunc(c.Context, func() {
		warnf(c, "finishing the %s; press Ctrl-C again to stop at once, which is safe", c.Command.Name)
	})()
	return call()
}
