package main

import (
	"fmt"

	"github.com/urfave/cli/v2"

	"github.com/dashkv/dashkv/cmd/dashkv/internal/pairio"
)

// keyArg decodes a key that the user typed. The result is not nil.
func keyArg(c *cli.Context, s string) ([]byte, error) { return decodeArg(c, "key", s, hexMode(c).Key) }

// valueArg decodes a value that the user typed.
func valueArg(c *cli.Context, s string) ([]byte, error) {
	return decodeArg(c, "value", s, hexMode(c).Value)
}

func decodeArg(c *cli.Context, what, s string, hex bool) (data []byte, err error) {
	data = []byte(s)
	switch {
	case hex:
		data, err = pairio.DecodeHex(data)
	case c.Bool("escaped"):
		data, err = pairio.Unescape(data)
	}
	if err != nil {
		return nil, fmt.Errorf("%s: %w", what, err)
	}
	return data, nil
}

// firstKey checks that the command got n arguments, and decodes the first.
func firstKey(c *cli.Context, n int) ([]byte, error) {
	if err := wantArgs(c, n, n); err != nil {
		return nil, err
	}
	return keyArg(c, c.Args().First())
}
