package main

import (
	"errors"
	"fmt"

	"github.com/urfave/cli/v2"

	"github.com/dashkv/dashkv/db"
	"github.com/dashkv/dashkv/internal/files"
)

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
		faults = append(faults, db.Fault{File: damage.File, Offset: damage.Offset, Problem: damage.Problem})
		err = nil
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
	err = errors.Join(dirErr, err)
	if err != nil {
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
