package main

import (
	"github.com/urfave/cli/v2"

	"github.com/dashkv/dashkv/db"
)

func maintenanceCommands() []*cli.Command {
	backupDir := func() []cli.Flag {
		return []cli.Flag{&cli.StringFlag{Name: "backup_dir", Usage: "the `DIR` that holds the backup"}}
	}
	return []*cli.Command{{
		Name: "compact", Usage: "merge tables, and free the space of deleted and overwritten data", Action: compact,
		Description: example("", "dashkv --db=DIR compact --from=a --to=m"),
		Flags:       boundFlags(),
	}, {
		Name: "checkpoint", Usage: "make an independent copy, also while another program writes", Action: checkpoint,
		Description: example("Tables are hard-linked where that is possible.", "dashkv --db=DIR checkpoint --checkpoint_dir=COPY"),
		Flags:       []cli.Flag{&cli.StringFlag{Name: "checkpoint_dir", Usage: "the new or empty `DIR` for the copy"}},
	}, {
		Name: "backup", Usage: "make or update a backup, also while another program writes", Action: backup,
		Description: example("A backup holds only the latest state: the new one replaces the old. It reads every\n"+
			"table each time, and copies those that have changed. It refuses to replace the backup of\n"+
			"another database. A moved, restored or checkpointed copy counts as the same database.", "dashkv --db=DIR backup --backup_dir=BACKUP"),
		Flags: append(backupDir(), boolFlag("force", "replace the backup even if it is of another database")),
	}, {
		Name: "restore", Usage: "make a new database from a backup", Action: restore,
		Description: example("It verifies every file and never overwrites a database.", "dashkv --db=NEW restore --backup_dir=BACKUP"),
		Flags:       backupDir(),
	}, {
		Name: "checkconsistency", Usage: "check every file of the database for damage", Action: checkConsistency,
		Description: example("It prints OK, or each fault with its file and offset and then exits with status 1.", "dashkv --db=DIR checkconsistency"),
	}, {
		Name: "repair", Usage: "rebuild a damaged database from its tables and logs", Action: repair,
		Description: example(repairLimits, "dashkv --db=DIR repair"),
	}}
}

const repairLimits = `It deletes nothing, and says what it could not read. Prefer a backup, because:
  - A key whose newest write is lost shows its previous value, even if that was deleted.
  - If the MANIFEST, the file that lists the tables, is lost, repair needs room for a second
    copy of the data. An obsolete table that was not yet removed can then bring deleted keys back.
  - If only logs are left, the order of the keys is unknown, so it sorts them by their bytes.
  - It does not read the *.damaged files that an earlier open has set aside.
If a file is only misplaced, put it back instead of repairing. A file that comes back after
a repair is renamed to *.returned, and the next repair takes its keys back.`

func compact(c *cli.Context) error {
	o, err := bounds(c)
	if err != nil {
		return err
	}
	return withDB(c, readWrite, func(d *db.DB) error {
		return await(c, d, func() error { return d.Compact(o.From, o.To) })
	})
}
