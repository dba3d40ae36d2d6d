package main

import (
	"cmp"
	"errors"
	"fmt"
	"math/big"
	"slices"
	"strconv"
	"strings"

	"github.com/urfave/cli/v2"
)

// What ldb has and dashkv lacks, so that a ported script learns why it fails.
var (
	ldbOnlyCommands = strings.Fields(`change_compaction_style create_column_family drop_column_family
		dump_live_files file_checksum_dump ingest_extern_sst list_column_families list_file_range_deletes
		reduce_levels unsafe_remove_sst_file update_manifest write_extern_sst`)
	ldbOnlyFlags = strings.Fields(`auto_compaction backup_env_uri backup_fs_uri blob_compaction_readahead_size
		blob_compression_type blob_file_size blob_garbage_collection_age_cutoff
		blob_garbage_collection_force_threshold bucket bulk_load column_family compression_max_dict_bytes
		db_write_buffer_size decode_blob_index disable_consistency_checks disable_wal dump_uncompressed_blobs
		enable_blob_files enable_blob_garbage_collection end_time env_uri file_size fix_prefix_len fs_uri
		ignore_unknown_options input_key_hex min_blob_size num_threads secondary_path start_time stats
		stderr_log_level timestamp try_load_options ttl write_committed`)
)

// A flagArg is one flag as it was typed.
type flagArg struct {
	name, value string
	hasValue    bool
}

// A commandLine is a line in ldb's grammar, where flags go anywhere and start
// with two dashes, so that "-5" is an argument.
type commandLine struct {
	path  []*cli.Command // from the program down to the command
	flags []flagArg
	words []string
}

func (l commandLine) command() *cli.Command { return l.path[len(l.path)-1] }

// parseLine splits a line. With an error too, the result names the command.
func parseLine(app *cli.App, args []string) (line commandLine, err error) {
	path := []*cli.Command{{Name: app.Name, Flags: app.Flags, Subcommands: app.Commands}}
	var flags []flagArg
	var words []string
	for ended := false; len(args) > 0; {
		arg := args[0]
		last := path[len(path)-1]
		args = args[1:]
		if !ended && isBench(path) {
			arg = benchArg(path[1], arg)
		}
		switch {
		case !ended && arg == "--":
			ended = true
		case !ended && strings.HasPrefix(arg, "--"):
			var f flagArg
			f.name, f.value, f.hasValue = strings.Cut(arg[2:], "=")
			if !f.hasValue && f.name == "count_delim" { // the one flag whose value is optional
				f.hasValue = true
			}
			if !f.hasValue && takesValue(path, f.name) {
				if len(args) == 0 || strings.HasPrefix(args[0], "--") {
					err = cmp.Or(err, fmt.Errorf("--%s needs a value: write --%[1]s=VALUE", f.name))
					continue
				}
				f.value = args[0]
				f.hasValue = true
				args = args[1:]
			}
			flags = append(flags, f)
		case len(words) == 0 && last.Command(arg) != nil:
			path = append(path, last.Command(arg))
		case len(path) == 1 && len(words) == 0 && (arg == "help" || arg == "h"):
			flags = append(flags, flagArg{name: "help"})
		default:
			words = append(words, arg)
		}
	}
	return commandLine{path, flags, words}, err
}

// arrange rewrites the line for urfave/cli, which wants each flag right after the command that defines it.
func (l commandLine) arrange(app *cli.App) ([]string, error) {
	path := l.path
	flags := l.flags
	words := l.words
	if isBench(path) {
		flags = benchDefaults(flags)
	}

	given := func(name string) bool {
		return slices.ContainsFunc(flags, func(f flagArg) bool { return f.name == name })
	}
	// "-h" can be a key only in a database, and to a command that takes arguments.
	mayBeKey := given("db") && l.command().ArgsUsage != ""
	help := given("help") || !mayBeKey && slices.Contains(words, "-h")
	switch {
	case given("version") || len(path) == 1 && slices.Equal(words, []string{"-v"}):
		return []string{app.Name, "--version"}, nil
	case len(path) == 1 && len(words) > 0 && words[0] != "-h":
		return nil, unknownCommand(app, words[0])
	case help || len(path)+len(flags) == 1:
		return append(commandNames(path), "--help"), nil
	case len(path) == 1:
		if last := flags[len(flags)-1].name; findFlag(path[0], last) == nil && suggestFlag(last, path) != "" {
			return nil, fmt.Errorf("there is no flag --%s;%s", last, suggestFlag(last, path))
		}
		return nil, errors.New(`no command given; "dashkv help" lists them`)
	}
	return placeFlags(app, path, flags, words)
}

// placeFlags puts each flag after the innermost command of path that defines it.
func placeFlags(app *cli.App, path []*cli.Command, flags []flagArg, words []string) ([]string, error) {
	parts := make([][]string, len(path))
	for i, cmd := range path {
		parts[i] = []string{cmd.Name}
	}
	for _, f := range flags {
		i := len(path) - 1
		for i >= 0 && findFlag(path[i], f.name) == nil {
			i--
		}
		if i < 0 {
			return nil, unknownFlag(path, f.name)
		}
		arg := "--" + f.name
		if f.hasValue {
			value, err := flagValue(app, findFlag(path[i], f.name), f)
			if err != nil {
				return nil, err
			}
			arg += "=" + value
		}
		parts[i] = append(parts[i], arg)
	}
	return slices.Concat(slices.Concat(parts...), []string{"--"}, words), nil
}

// flagValue checks a flag's value and rewrites it for package flag. It expands ~ in a
// path, and drops the leading zeros of a number, which would make it octal.
func flagValue(app *cli.App, defined cli.Flag, f flagArg) (string, error) {
	if isPathFlag(defined) {
		return expandHome(app, f.value)
	}
	switch defined.(type) {
	case *cli.IntFlag, *cli.Int64Flag, *cli.Uint64Flag:
		if n, ok := new(big.Int).SetString(f.value, 10); ok {
			return n.String(), nil
		}
		return "", fmt.Errorf("--%s=%s: give a whole number, in decimal digits", f.name, f.value)
	case *cli.BoolFlag:
		if _, err := strconv.ParseBool(f.value); err != nil {
			return "", fmt.Errorf("--%s=%s: give true or false, or no value", f.name, f.value)
		}
	}
	return f.value, nil
}

func findFlag(cmd *cli.Command, name string) cli.Flag {
	for _, f := range cmd.Flags {
		if slices.Contains(f.Names(), name) {
			return f
		}
	}
	return nil
}

// takesValue reports whether the flag takes the next word, in one of cmds or,
// as the command may be yet to come, in any command below the last.
func takesValue(cmds []*cli.Command, name string) bool {
	for _, cmd := range slices.Backward(cmds) {
		if f, ok := findFlag(cmd, name).(cli.DocGenerationFlag); ok {
			return f.TakesValue()
		}
	}
	return slices.ContainsFunc(cmds[len(cmds)-1].Subcommands, func(sub *cli.Command) bool {
		return takesValue([]*cli.Command{sub}, name)
	})
}

func commandNames(path []*cli.Command) []string {
	var names []string
	for _, cmd := range path {
		names = append(names, cmd.Name)
	}
	return names
}

func unknownCommand(app *cli.App, name string) error {
	if slices.Contains(ldbOnlyCommands, name) {
		return fmt.Errorf(`%s is an ldb command that dashkv does not have; "dashkv help" lists the commands`, name)
	}
	if name == "version" {
		return errors.New(`unknown command "version"; did you mean --version?`)
	}
	return fmt.Errorf(`unknown command %q;%s "%s help" lists the commands`, name, suggestCommand(name, app.Commands), app.Name)
}

func unknownFlag(path []*cli.Command, name string) error {
	cmd := strings.Join(commandNames(path)[1:], " ")
	switch {
	case name == "ttl":
		return errors.New("--ttl is an ldb flag that dashkv does not have; use put --expire=30s, and scan --deadlines")
	case slices.Contains(ldbOnlyFlags, name):
		return fmt.Errorf("--%s is an ldb flag that dashkv does not have; leave it out", name)
	}
	if near := suggestFlag(name, path); near != "" {
		return fmt.Errorf(`%s has no flag --%s;%s "dashkv help %[1]s" lists its flags`, cmd, name, near)
	}
	return fmt.Errorf(`%s has no flag --%s; "dashkv help %[1]s" lists its flags, and -- goes before an argument that starts with two dashes`, cmd, name)
}
