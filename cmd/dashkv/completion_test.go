//go:build linux || darwin

package main

import (
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/urfave/cli/v2"
)

// needProgram skips a test that lacks a program, except in CI, which installs it.
func needProgram(t *testing.T, name string) string {
	t.Helper()
	path, err := exec.LookPath(name)
	if err != nil && os.Getenv("CI") != "" {
		t.Fatal(err)
	} else if err != nil {
		t.Skipf("%s is not installed", name)
	}
	return path
}

// completions gives what is typed, and the arguments that the command then gets.
var completions = [][2]string{
	{"batc\t", "batchput"},
	{"help persi\t", "help|persist"},
	{"--db=scan deleter\t", "--db=scan|deleterange"},
	{"--db scan deleter\t", "--db|scan|deleterange"},
	{"--db=d scan --prefix=user: --rev\t", "--db=d|scan|--prefix=user:|--reverse"},
	{"--db=d put scan x --expi\t1h", "--db=d|put|scan|x|--expire=1h"},
	{"scan --cac\t1MB", "scan|--cache_size=1MB"},
	{"get --rev\t", "get|--rev"},
	{"get sca\t", "get|sca"},
	{"get -- --ra\t", "get|--|--ra"},
	{"scan --from=sto\t", "scan|--from=sto"},
	{"scan --format=js\t", "scan|--format=jsonl"},
	{"scan --format js\t", "scan|--format|jsonl"},
	{"--compression_type=z\t", "--compression_type=zstd"},
	{"--db=sto\t", "--db=store room/"},
	{"--db sto\t", "--db|store room/"},
	{"--db=store\\ room/i\t", "--db=store room/inner/"},
	{"put k --value_file=stoc\t", "put|k|--value_file=stock.txt"},
	{"load stoc\t", "load|stock.txt"},
	{"bench --benchmarks=fillseq,readrev\t", "bench|--benchmarks=fillseq,readreverse"},
	{"bench swe\t--ou\tsto\t", "bench|sweep|--out=store room/"},
	{"get_property total-s\t", "get_property|total-sst-files-size"},
	{"completion fi\t", "completion|fish"},
}

// TestCompletionInRealShells presses Tab on a terminal. There dashkv is a function that shows its arguments.
func TestCompletionInRealShells(t *testing.T) {
	const posix = `dashkv() { local IFS='|'; echo "got<$*>"; }; PS1='re''ady> '; `
	for _, c := range []struct{ name, shell, flags, setup string }{
		{"bash", "bash", "--norc --noprofile -i", posix + "source ./_dashkv"},
		{"zsh", "zsh", "-f -i", posix + "unsetopt auto_remove_slash; source ./_dashkv"},
		{"zsh from fpath", "zsh", "-f -i", posix + "unsetopt auto_remove_slash; fpath+=($PWD); autoload compinit; compinit -u"},
		{"fish", "fish", "--no-config -i", `function dashkv; echo "got<"(string join -- '|' $argv)">"; end; ` +
			`function fish_prompt; echo 're''ady> '; end; set fish_autosuggestion_enabled 0; source ./_dashkv`},
	} {
		t.Run(c.name, func(t *testing.T) {
			home := t.TempDir()
			noError(t, os.MkdirAll(filepath.Join(home, "store room", "inner"), 0o755))
			noError(t, os.WriteFile(filepath.Join(home, "stock.txt"), nil, 0o644))
			noError(t, os.WriteFile(filepath.Join(home, "_dashkv"), []byte(mustRun(t, "completion", c.shell)), 0o644))
			cmd := exec.CommandContext(t.Context(), needProgram(t, c.shell), strings.Fields(c.flags)...)
			cmd.Dir = home
			cmd.Env = []string{"HOME=" + home, "TERM=xterm", "LANG=C.UTF-8", "PATH=" + os.Getenv("PATH")}
			cmd.SysProcAttr = &syscall.SysProcAttr{Setsid: true, Setctty: true}
			s := startOnTerminal(t, cmd)
			enter := func(line string) {
				_, err := io.WriteString(s.tty, line+"\r")
				noError(t, err)
			}
			enter(c.setup)
			for _, line := range completions {
				s.expect("ready> ")
				enter("dashkv " + line[0])
				s.expect("got<")
				if shown := s.upTo(">"); shown != line[1] {
					t.Errorf("%q became %q, want %q", line[0], shown, line[1])
				}
			}
			s.expect("ready> ")
			enter("exit 0")
			wantExit(t, cmd, 0)
		})
	}
}

// upTo returns what the terminal shows before end.
func (s *screen) upTo(end string) string {
	for !strings.Contains(s.text, end) {
		more, open := <-s.seen
		if !open {
			s.t.Fatalf("the terminal shows %q, want %q", s.text, end)
		}
		s.text += more
	}
	before, _, _ := strings.Cut(s.text, end)
	return before
}

// TestOfferedValuesAreAccepted gives each command each value that Tab offers it.
func TestOfferedValuesAreAccepted(t *testing.T) {
	f := newFixture(t, "a", "1")
	tried := 0
	for _, p := range places("", &cli.Command{Flags: globalFlags(), Subcommands: commands()}) {
		line := strings.Split(p.Path, "/")[1:]
		if p.Path == "" {
			line = []string{"count"}
		} else if line[0] == "bench" {
			continue
		}
		try := func(o offer, format string) {
			values, _ := strings.CutPrefix(string(o), "one ")
			if values == string(o) {
				return
			}
			// A value that is refused gets the message that nonsense gets.
			refusal := f.pipe("", append(slices.Clone(line), fmt.Sprintf(format, "nonsense"))...).stderr
			for _, value := range strings.Fields(values) {
				tried++
				r := f.pipe("", append(slices.Clone(line), fmt.Sprintf(format, value))...)
				if r.stderr == strings.ReplaceAll(refusal, "nonsense", value) {
					t.Errorf("%s %s: got %q", line, fmt.Sprintf(format, value), r.stderr)
				}
			}
		}
		try(p.Offer, "%s")
		for _, flag := range p.Flags {
			try(flag.Offer, "--"+flag.Name+"=%s")
		}
	}
	if tried < 20 {
		t.Errorf("only %d values are offered", tried)
	}
}
