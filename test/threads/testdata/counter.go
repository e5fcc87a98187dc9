package main

// This file joins the command in the build that counts locks. For each line on standard input, it prints the
// busy cache lines as JSON and starts afresh. It uses only atomic's functions, which are not counted.

import (
	"bufio"
	"encoding/json"
	"os"
	"path"
	"runtime"
	"strings"
	"sync/atomic"
)

const often = 64

type word struct {
	addr          uintptr
	writes, locks int32
	callers       *[12]uintptr // of the write that made it often
}

var words [1 << 21]word // a hash table by address

func touch(addr uintptr, lock bool) {
	for i := uint64(addr) * 0x9E3779B97F4A7C15 >> 43; ; i = (i + 1) % uint64(len(words)) {
		w := &words[i]
		if !atomic.CompareAndSwapUintptr(&w.addr, 0, addr) && atomic.LoadUintptr(&w.addr) != addr {
			continue
		}
		if lock {
			atomic.AddInt32(&w.locks, 1)
		}
		if atomic.AddInt32(&w.writes, 1) == often {
			callers := new([12]uintptr)
			runtime.Callers(2, callers[:])
			w.callers = callers
		}
		return
	}
}

type line struct {
	Writes, Locks int32
	Where         string
}

func report() (busy []*line) {
	lines := map[uintptr]*line{}
	for i := range words {
		w := &words[i]
		writes, locks := atomic.SwapInt32(&w.writes, 0), atomic.SwapInt32(&w.locks, 0)
		if writes < often || w.callers == nil {
			continue
		}
		l := lines[w.addr/64]
		if l == nil {
			l = &line{Where: where(w.callers[:])}
			lines[w.addr/64], busy = l, append(busy, l)
		}
		l.Writes, l.Locks = l.Writes+writes, max(l.Locks, locks)
	}
	return busy
}

// where names the two innermost of sotto's functions.
func where(callers []uintptr) string {
	var names []string
	for frames, more := runtime.CallersFrames(callers), true; more && len(names) < 2; {
		var frame runtime.Frame
		frame, more = frames.Next()
		if strings.Contains(frame.Function, "/sotto/") {
			names = append(names, path.Base(frame.Function))
		}
	}
	return strings.Join(names, " in ")
}

func init() {
	if os.Args[1] != "serve" {
		return
	}
	atomic.Touch = touch
	go func() {
		for in := bufio.NewScanner(os.Stdin); in.Scan(); {
			json.NewEncoder(os.Stdout).Encode(report())
		}
	}()
}
