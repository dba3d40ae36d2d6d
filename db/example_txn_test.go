package db_test

import (
	"context"
	"errors"
	"fmt"
	"strconv"

	"github.com/dashkv/dashkv/db"
)

func ExampleDB_Update() {
	d, _, done := openExample(nil)
	defer done()
	check(d.Put([]byte("ada"), []byte("100")))
	check(d.Put([]byte("grace"), []byte("0")))

	credit := func(txn *db.Txn, account string, amount int) error {
		value, err := txn.Get([]byte(account))
		if err != nil {
			return err
		}
		balance, err := strconv.Atoi(string(value))
		if err != nil {
			return err
		}
		if balance+amount < 0 {
			return fmt.Errorf("%s has only %d", account, balance)
		}
		return txn.Put([]byte(account), []byte(strconv.Itoa(balance+amount)))
	}
	for range 2 {
		// Both balances change or neither does, whatever other goroutines write.
		err := d.Update(context.Background(), func(txn *db.Txn) error {
			if err := credit(txn, "grace", 70); err != nil {
				return err
			}
			return credit(txn, "ada", -70)
		})
		fmt.Println(err)
	}
	for p, err := range d.All(nil) {
		check(err)
		fmt.Printf("%s: %s\n", p.Key, p.Value)
	}
	// Output:
	// <nil>
	// ada has only 30
	// ada: 30
	// grace: 70
}

func ExampleDB_Begin() {
	d, _, done := openExample(nil)
	defer done()

	txn := d.Begin()
	defer func() { check(txn.Close()) }()
	bookings := 0
	for _, err := range txn.All(&db.IterOptions{Prefix: []byte("room/7/")}) {
		check(err)
		bookings++
	}
	if bookings == 0 {
		check(txn.Put([]byte("room/7/ada"), nil))
	}

	// Another writer books the room first. The scan above is no longer true.
	check(d.Put([]byte("room/7/grace"), nil))
	err := txn.Commit(nil)
	fmt.Println(errors.Is(err, db.ErrConflict))
	fmt.Println(err)
	// Output:
	// true
	// transaction conflict: key "room/7/grace" has changed
}
