// Example starts three nodes on loopback, writes, stops the leader, and reads the
// data from the new one. A real program would run one node in each process.
package main

import (
	"context"
	"errors"
	"log"
	"os"
	"path/filepath"
	"time"

	"github.com/dashkv/dashkv/db/replica"
)

func main() {
	if err := run(log.New(os.Stdout, "", 0)); err != nil {
		log.Fatal(err)
	}
}

func run(out *log.Logger) (err error) {
	ctx, cancel := context.WithTimeout(context.Background(), time.Minute)
	defer cancel()
	dir, err := os.MkdirTemp("", "replica")
	if err != nil {
		return err
	}
	nodes := map[string]*replica.Node{}
	defer func() {
		for _, n := range nodes {
			err = errors.Join(err, n.Close())
		}
		err = errors.Join(err, os.RemoveAll(dir))
	}()

	// Node a founds the group alone, and the others join it.
	for _, id := range []string{"a", "b", "c"} {
		var first []replica.Member
		if id == "a" {
			first = []replica.Member{{ID: id}}
		}
		n, err := replica.Open(filepath.Join(dir, id), id, "127.0.0.1:0", first, nil)
		if err != nil {
			return err
		}
		nodes[id] = n
		_, err = onLeader(ctx, nodes, func(leader *replica.Node) error {
			return leader.AddMember(ctx, id, n.Addr())
		})
		if err != nil {
			return err
		}
		out.Println("started node", id)
	}

	var leader string
	for _, pair := range [][2]string{{"apple", "red"}, {"banana", "yellow"}, {"plum", "purple"}} {
		leader, err = onLeader(ctx, nodes, func(n *replica.Node) error {
			return n.Put(ctx, []byte(pair[0]), []byte(pair[1]))
		})
		if err != nil {
			return err
		}
	}
	out.Println("wrote three pairs, and now stopping the leader, node", leader)
	if err := nodes[leader].Close(); err != nil {
		return err
	}
	delete(nodes, leader)

	leader, err = onLeader(ctx, nodes, func(n *replica.Node) error {
		for p, err := range n.All(ctx, nil, replica.Linearizable) {
			if err != nil {
				return err
			}
			out.Printf("  %s = %s\n", p.Key, p.Value)
		}
		return nil
	})
	if err == nil {
		out.Println("read them from the new leader, node", leader)
	}
	return err
}

// onLeader tries call on each node until the leader takes it, and returns that
// node's id. It also repeats a call that may have taken effect, so the call must
// do no harm if it is done twice.
func onLeader(ctx context.Context, nodes map[string]*replica.Node, call func(*replica.Node) error) (string, error) {
	for ctx.Err() == nil {
		for id, n := range nodes {
			err := call(n)
			var follower *replica.NotLeaderError
			if !errors.As(err, &follower) && !errors.Is(err, replica.ErrUncertain) {
				return id, err
			}
		}
		time.Sleep(20 * time.Millisecond) // an election is under way
	}
	return "", ctx.Err()
}
