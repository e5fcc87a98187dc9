// Worlds looks for names that work at other resolvers and fail at sotto. It grows worlds with faulty
// servers from seeds, serves them to each resolver in a network namespace, and writes each difference
// as a case for test/field. It needs Linux and root. README.md describes the method.
package main

import (
	"cmp"
	"errors"
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"time"
)

type options struct {
	seeds, sotto, peers, out, cache string
	again, shrink, trials           int
	pace                            time.Duration
	print, untimed                  bool
}

func main() {
	var o options
	cache, _ := os.UserCacheDir() // without one, the cache is in the working folder
	flag.StringVar(&o.seeds, "seeds", "1-200", "seeds and ranges of seeds, with commas between")
	flag.StringVar(&o.sotto, "sotto", "bin/sotto", "the program to judge")
	flag.StringVar(&o.peers, "peers", "unbound,kresd,pdns,bind", "two or more peers, which are found on PATH")
	flag.StringVar(&o.out, "out", "bin/differences", "folder for the cases and the whole summary")
	flag.StringVar(&o.cache, "cache", filepath.Join(cache, "sotto-worlds"), "folder for the peers' results")
	flag.IntVar(&o.again, "again", 2, "how many more times sotto must show a difference, alone")
	flag.IntVar(&o.shrink, "shrink", 8, "how many groups have their first world shrunk beyond its faults")
	flag.IntVar(&o.trials, "trials", 48, "how many resolvers may run at once")
	flag.DurationVar(&o.pace, "pace", 18*time.Millisecond, "the processor time to allow one resolver for one world; more is slower and quieter")
	flag.BoolVar(&o.untimed, "untimed", false, "judge the answers alone, as on a machine that others share")
	flag.BoolVar(&o.print, "print", false, "print the worlds, and run nothing")
	flag.Parse()

	var err error
	switch {
	case flag.Arg(0) == trialArgument:
		err = serveTrial(os.Stdin, os.Stdout)
	case flag.NArg() > 0 || o.again < 0 || o.shrink < 0 || o.trials < 1:
		err = errors.New("there are no arguments but flags, no count is negative, and -trials is at least 1")
	default:
		err = run(o)
	}
	if err != nil {
		fmt.Fprintln(os.Stderr, "worlds:", err)
		os.Exit(1)
	}
}

func run(o options) error {
	seeds, err := parseSeeds(o.seeds)
	if err != nil {
		return err
	}
	catalogue, err := loadCatalogue()
	if err != nil {
		return err
	}
	var worlds []world
	for _, seed := range seeds {
		worlds = append(worlds, generate(seed, catalogue))
	}
	if o.print {
		for _, w := range worlds {
			fmt.Printf("Seed %d asks %v\n%s\n", w.Seed, w.Questions, w.hierarchy())
		}
		return nil
	}
	r, err := newRunner(o)
	if err != nil {
		return err
	}
	return search(r, worlds, o)
}

func parseSeeds(text string) (seeds []uint64, err error) {
	const most = 100_000
	for item := range strings.SplitSeq(text, ",") {
		from, to, _ := strings.Cut(item, "-")
		first, errFirst := strconv.ParseUint(from, 10, 63)
		last, errLast := strconv.ParseUint(cmp.Or(to, from), 10, 63)
		if errFirst != nil || errLast != nil || last < first || last-first+uint64(len(seeds)) >= most {
			return nil, fmt.Errorf("-seeds: cannot take %q; write up to %d seeds as 7,20-29", item, most)
		}
		for seed := first; seed <= last; seed++ {
			seeds = append(seeds, seed)
		}
	}
	return seeds, nil
}

func newRunner(o options) (*runner, error) {
	path, err := filepath.Abs(o.sotto)
	if err != nil {
		return nil, err
	}
	r := &runner{untimed: o.untimed, cacheDir: o.cache, pace: o.pace, running: make(chan struct{}, o.trials)}
	r.sotto, err = locate("sotto", path)
	if err != nil {
		return nil, err
	}
	for name := range strings.SplitSeq(o.peers, ",") {
		if _, known := programs[name]; !known || name == "sotto" {
			return nil, fmt.Errorf("-peers: %q is not one of unbound, kresd, pdns and bind", name)
		}
		peer, err := locate(name, programs[name].command)
		if err != nil {
			return nil, err
		}
		r.peers = append(without(r.peers, peer), peer)
	}
	if len(r.peers) < 2 {
		return nil, errors.New("-peers: a comparison needs two")
	}
	return r, r.checkResolvers()
}

// search writes out what it knows after each stage, so that it can be read while the next runs.
func search(r *runner, worlds []world, o options) error {
	start := time.Now()
	progress := func(format string, args ...any) {
		fmt.Fprintf(os.Stderr, "%6s  %s\n", time.Since(start).Round(time.Second), fmt.Sprintf(format, args...))
	}
	progress("running %d worlds", len(worlds))
	results := r.compare(worlds, batchSize)
	progress("running %d again, alone", len(keep(results, func(res result) bool { return len(res.differences()) > 0 })))
	found, unrepeated := r.confirm(results, o.again)
	progress("finding the faults behind %d differences", len(found))
	shrinkFaults(r.retest, found)

	reason := func(d difference) string { return excuse(d, exceptions) }
	open := keep(found, func(d difference) bool { return reason(d) == "" })
	groups := groupBy(open, difference.title)
	summary := tally(results, r.peers)
	summary += fmt.Sprintf("%d worlds differ, in %d groups; %d more are accepted; %d did not differ again [%s]\n",
		len(open), len(groups), len(found)-len(open), len(unrepeated), formatSeeds(unrepeated))
	for _, g := range groups {
		summary += g.String() + "\n"
	}
	for _, g := range groupBy(keep(found, func(d difference) bool { return reason(d) != "" }), reason) {
		g.title = "accepted " + g.title
		summary += g.String() + "\n"
	}
	if err := writeSummary(o.out, summary); err != nil {
		return err
	}
	r.note(writeCases(o.out, open, r.peers))
	fmt.Print(fitScreen(summary))

	var firsts []difference
	for _, g := range groups[:min(o.shrink, len(groups))] {
		firsts = append(firsts, g.members[0])
	}
	progress("shrinking the first world of %d groups", len(firsts))
	shrinkWorlds(r.retest, firsts)
	r.note(writeCases(o.out, firsts, r.peers))
	progress("wrote summary.txt, and seed-N.txtar for each difference, in %s", o.out)
	if len(open) > 0 {
		r.note(fmt.Errorf("%d worlds differ", len(open)))
	}
	return errors.Join(r.troubles...)
}

// writeSummary also removes the cases of an earlier run.
func writeSummary(dir, summary string) error {
	old, err := filepath.Glob(filepath.Join(dir, "seed-*.txtar"))
	for _, path := range old {
		err = errors.Join(err, os.Remove(path))
	}
	return errors.Join(err, os.MkdirAll(dir, 0o755), os.WriteFile(filepath.Join(dir, "summary.txt"), []byte(summary), 0o644))
}

func writeCases(dir string, found []difference, peers []resolver) (err error) {
	for _, d := range found {
		path := filepath.Join(dir, fmt.Sprintf("seed-%d.txtar", d.world.Seed))
		err = errors.Join(err, os.WriteFile(path, []byte(d.fieldCase(peers)), 0o644))
	}
	return err
}
