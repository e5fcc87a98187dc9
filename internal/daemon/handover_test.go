package daemon

import (
	"bufio"
	"bytes"
	"encoding/json"
	"os"
	"strings"
	"testing"
)

func TestTheFirstFormOfAHandoverIsUnderstood(t *testing.T) {
	r := newRig(t)
	sample, err := os.ReadFile("testdata/handover.v1.json")
	r.must(err)
	in, err := readInheritance(bufio.NewReader(bytes.NewReader(sample)))
	r.must(err)
	again, err := json.Marshal(in)
	r.must(err)
	r.contains(string(again), strings.TrimSuffix(string(sample), "}\n"))

	_, err = readInheritance(bufio.NewReader(strings.NewReader(`{"sotto_handover": 2, "sockets": "another shape"}` + "\n")))
	r.contains(err, "later release")
}
