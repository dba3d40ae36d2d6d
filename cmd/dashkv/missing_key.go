package main

import (
	"errors"
	"strings"

	"github.com/urfave/cli/v2"

	"github.com/dashkv/dashkv/cmd/dashkv/internal/pairio"
	"github.com/dashkv/dashkv/db"
)

// explainNotFound makes db.ErrNotFound name the key, which is the first argument, as the user typed it.
func explainNotFound(c *cli.Context, d *db.DB, err error) error {
	if !errors.Is(err, db.ErrNotFound) {
		return err
	}
	message := "key " + pairio.Quote([]byte(c.Args().First())) + " not found"
	if why := whyAbsent(c, d, c.Args().First()); why != "" {
		message += "; " + why
	}
	return errors.New(message)
}

// whyAbsent returns what the user may have meant by a key that does not exist, or the empty string.
func whyAbsent(c *cli.Context, d *db.DB, typed string) string {
	key, err := keyArg(c, typed)
	if err != nil {
		return ""
	}
	if found, _ := isList(d, key); found { // a hint is not worth an error of its own
		return "it is a list, which lrange prints and ldelete deletes"
	}
	if looksEscaped(c, typed) {
		return escapedHint
	}
	return ""
}

// looksEscaped reports whether a key was typed with \x, and was taken letter for letter.
func looksEscaped(c *cli.Context, typed string) bool {
	return strings.Contains(typed, `\x`) && !c.Bool("escaped") && !hexMode(c).Key
}

// filterLooksEscaped is looksEscaped for the flags and arguments that select a range of keys.
func filterLooksEscaped(c *cli.Context) bool {
	typed := append(c.Args().Slice(), c.String("from"), c.String("to"), c.String("prefix"), c.String("match"))
	return looksEscaped(c, strings.Join(typed, " "))
}

const escapedHint = `\x was taken as two characters; add --escaped to read \xNN as one byte`
