// Package handover starts the process that takes this one's place, and links the two until it has. It knows
// nothing of what they hand over: some open files, and a stream of bytes. The old process calls
// [Program.Start], and the new one [FindPredecessor].
//
// Every release must understand the one before it, so this never changes. The new process finds
// $SOTTO_HANDOVER set. It reads from descriptor 3, writes one line of JSON to descriptor 4, and has the
// files from descriptor 5 on.
package handover

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"sync"
	"time"
)

const (
	variable  = "SOTTO_HANDOVER"
	firstFile = 3
	maxReport = 1 << 20
	// exitWait is how long a process that has failed may take to write its log and end.
	exitWait = 2 * time.Second
)

// A Successor is a process that has taken over.
type Successor struct {
	PID     int    `json:"pid"`
	Version string `json:"version"`
}

type report struct {
	Version string `json:"version"`
	Error   string `json:"error,omitempty"`
}

// A Program is a command line.
type Program struct {
	Path string
	Args []string // with the name first
}

// ThisProgram must be called before the binary can have been replaced. It keeps the path by which the
// process was started, so that a link there may come to point elsewhere.
func ThisProgram() Program {
	running, _ := os.Executable() // Start reports an empty path
	if named, err := exec.LookPath(os.Args[0]); err == nil && (running == "" || sameFile(named, running)) {
		return Program{named, os.Args}
	}
	return Program{running, os.Args}
}

func sameFile(a, b string) bool {
	infoA, errA := os.Stat(a)
	infoB, errB := os.Stat(b)
	return errA == nil && errB == nil && os.SameFile(infoA, infoB)
}

// Start runs the program, gives it the files and what send writes, and returns once it has taken over.
// After an error, it is no longer running.
//
// A successor is never waited for. If it ends before this process, its status must still reach the supervisor.
func (p Program) Start(ctx context.Context, files []*os.File, send func(io.Writer) error) (Successor, error) {
	if os.Getpid() == 1 {
		return Successor{}, errors.New("this is process 1 of a container, which would end with it; replace the container instead")
	}
	cmd, to, from, err := p.spawn(files)
	if err != nil {
		return Successor{}, err
	}
	var sending sync.WaitGroup
	defer sending.Wait()
	defer from.Close()
	defer to.Close()
	sending.Go(func() {
		_ = send(to) // a successor that lacks something says so
		to.Close()
	})
	defer context.AfterFunc(ctx, func() { from.Close() })()

	var r report
	err = json.NewDecoder(io.LimitReader(from, maxReport)).Decode(&r)
	if err == nil && r.Error == "" {
		return Successor{cmd.Process.Pid, r.Version}, nil
	}
	if ctx.Err() != nil {
		_ = cmd.Process.Kill() // it may have ended
	}
	defer time.AfterFunc(exitWait, func() { _ = cmd.Process.Kill() }).Stop()
	_ = cmd.Wait() // ProcessState has it
	switch {
	case r.Error != "":
		return Successor{}, errors.New(r.Error)
	case ctx.Err() != nil:
		return Successor{}, context.Cause(ctx)
	}
	return Successor{}, fmt.Errorf("%s ended without taking over (%v); the resolver's log may say why", p.Path, cmd.ProcessState)
}

func (p Program) spawn(files []*os.File) (cmd *exec.Cmd, to, from *os.File, err error) {
	input, to, err := os.Pipe()
	if err != nil {
		return nil, nil, nil, err
	}
	defer input.Close()
	from, output, err := os.Pipe()
	if err != nil {
		to.Close()
		return nil, nil, nil, err
	}
	defer output.Close()
	cmd = &exec.Cmd{
		Path: p.Path, Args: p.Args, Env: append(os.Environ(), variable+"=1"),
		Stdin:  os.Stdin, // or /dev/stdin, as the name of a file, would pass for an empty one
		Stdout: os.Stdout, Stderr: os.Stderr, ExtraFiles: append([]*os.File{input, output}, files...),
	}
	if err := cmd.Start(); err != nil {
		to.Close()
		from.Close()
		return nil, nil, nil, err
	}
	return cmd, to, from, nil
}

// A Predecessor is the process that has started this one to take its place. Reading gives what it sends.
type Predecessor struct {
	io.Reader
	input, output *os.File
	files         int
	reported      bool
}

// FindPredecessor returns nil if this process was started in any other way.
func FindPredecessor() *Predecessor {
	if os.Getenv(variable) == "" {
		return nil
	}
	os.Unsetenv(variable)
	p := new(Predecessor)
	p.input, p.output = p.NextFile(), p.NextFile()
	p.Reader = p.input
	return p
}

// NextFile returns the next of the files that were given.
func (p *Predecessor) NextFile() *os.File {
	p.files++
	return os.NewFile(uintptr(firstFile+p.files-1), "handover")
}

// Report says that this process has taken over, or why it cannot. Only the first call counts.
func (p *Predecessor) Report(version string, failure error) {
	if p.reported {
		return
	}
	p.reported = true
	r := report{Version: version}
	if failure != nil {
		r.Error = failure.Error()
	}
	_ = json.NewEncoder(p.output).Encode(r) // if it has died, there is all the more reason to go on
	p.output.Close()
	p.input.Close()
}
