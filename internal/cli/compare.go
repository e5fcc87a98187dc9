package cli

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"math"
	"os"
	"path/filepath"
	"runtime/debug"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/spf13/cobra"

	"github.com/sottodns/sotto/internal/cli/compare"
	"github.com/sottodns/sotto/internal/daemon"
	"github.com/sottodns/sotto/internal/daemon/admin"
	"github.com/sottodns/sotto/internal/sys/atomicfile"
	"github.com/sottodns/sotto/resolver"
)

type compareFlags struct {
	settings                      *settingsFlags
	against, server, html, record string
	rate                          uint
	json                          bool
}

func newCompareCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "compare --against SERVER [--server SERVER] [-c FILE] [--rate N] [--json] [--html FILE] [--record DIR] FILE...",
		Short: "Ask your own traffic of sotto and of another resolver, and show where they differ",
		Long: "Ask each distinct question in the files of the resolver that you run today, and of sotto.\n" +
			"A file is a list of NAME [TYPE], a top-sites CSV, a pcap or pcapng capture, or a dnstap log.\n" +
			"It may be compressed by gzip. From a capture, the queries with RD are taken, at any port.\n" +
			"With no file, or with -, read standard input. An interrupt reports what there is so far.\n" +
			"The first 20,000 differences are listed, and the first 1,000 recorded.\n" +
			"The exit status is 0 if there is no difference, and 1 if there is, or if nothing could be compared.",
		Example: "  sotto compare --against 192.168.1.1 names.txt\n  sotto compare --against 127.0.0.1 --html report.html --record differences dns.pcap",
	}
	f := compareFlags{settings: bindSettings(cmd)}
	flags := cmd.Flags()
	flags.StringVar(&f.against, "against", "", "the `SERVER` that you run today: ADDRESS[:PORT], or one with tls://, https:// or quic://")
	flags.StringVar(&f.server, "server", "", "ask the sotto at `SERVER`, and not one in this process")
	flags.UintVar(&f.rate, "rate", 50, "ask at most `N` questions a second; 0 for no limit")
	flags.BoolVar(&f.json, "json", false, "print JSON, with every difference")
	flags.StringVar(&f.html, "html", "", "write a page with charts to `FILE`")
	flags.StringVar(&f.record, "record", "", "save a recording of each difference in `DIR`")
	cmd.RunE = f.run
	return cmd
}

func (f *compareFlags) run(cmd *cobra.Command, files []string) error {
	cfg, err := f.config(cmd)
	if err != nil {
		return usage(err)
	}
	inputs, err := trafficInputs(files)
	if err := cmp.Or(err, f.prepareOutputs(files)); err != nil {
		return usage(err)
	}
	comparison, err := compare.New(cmd.Context(), cfg)
	if err != nil {
		return usage(err)
	}
	defer comparison.Close()

	debug.SetGCPercent(40) // most of the heap is two tables that hold no pointer, so collecting is cheap
	stop := showProgress(comparison.Progress)
	report := comparison.Run(cmd.Context(), inputs)
	stop()
	if f.json {
		err = admin.Encode(cmd.OutOrStdout(), report)
	} else {
		err = report.WriteText(cmd.OutOrStdout())
	}
	if f.html != "" {
		err = errors.Join(err, saveReport(f.html, report.WriteHTML))
	}
	return errors.Join(err, report.Err())
}

func (f *compareFlags) config(cmd *cobra.Command) (cfg compare.Config, err error) {
	if f.against == "" {
		return cfg, errors.New("name the resolver that you run today, as in --against 192.168.1.1")
	}
	cfg = compare.Config{Rate: int(min(f.rate, math.MaxInt32)), Options: daemon.Options{Version: version}}
	cfg.Against, err = resolver.ParseForwarder(strings.TrimPrefix(f.against, "@"))
	if err != nil {
		return cfg, fmt.Errorf("--against: %w", err)
	}
	if cmd.Flags().Changed("server") {
		server, err := resolver.ParseForwarder(strings.TrimPrefix(f.server, "@"))
		if err != nil {
			return cfg, fmt.Errorf("--server: %w", err)
		}
		cfg.Server = &server
	}
	if f.record != "" {
		cfg.Record = func(name string, recording []byte) (string, error) {
			path := filepath.Join(f.record, name)
			return path, saveReport(path, atomicfile.Bytes(recording))
		}
	}
	cfg.Settings, err = f.settings.load()
	if err == nil {
		cfg.Settings.StateDir = "" // it belongs to the daemon
	}
	return cfg, err
}

// prepareOutputs finds now what would otherwise fail at the end of a long run.
func (f *compareFlags) prepareOutputs(inputs []string) error {
	if f.record != "" {
		if err := atomicfile.MakeFolder(f.record, 0o700); err != nil {
			return fmt.Errorf("--record: %w", err)
		}
	}
	if f.html == "" {
		return nil
	}
	isPage := func(input string) bool {
		page, err := os.Stat(f.html)
		file, errInput := os.Stat(input)
		return err == nil && errInput == nil && os.SameFile(page, file)
	}
	if slices.ContainsFunc(inputs, isPage) {
		return fmt.Errorf("--html: %s is one of the files to read; name another", f.html)
	}
	trial := errors.New("only a trial")
	if err := saveReport(f.html, func(io.Writer) error { return trial }); !errors.Is(err, trial) {
		return fmt.Errorf("--html: %w", err)
	}
	return nil
}

// trafficInputs checks that the files exist. Each is opened at its turn, since there may be thousands.
func trafficInputs(files []string) (inputs []compare.Input, err error) {
	if len(files) == 0 && isTerminal(os.Stdin) {
		return nil, errors.New("name a file of traffic, or pipe it in; - reads names as you type them")
	}
	if len(files) == 0 {
		files = []string{"-"}
	}
	for _, file := range files {
		if file == "-" {
			inputs = append(inputs, compare.Input{Name: "standard input", Open: func() (io.ReadCloser, error) { return os.Stdin, nil }})
			continue
		}
		info, err := os.Stat(file)
		if err != nil {
			return nil, err
		}
		if info.IsDir() {
			return nil, fmt.Errorf("%s is a folder; name the files in it", file)
		}
		inputs = append(inputs, compare.Input{Name: file, Open: func() (io.ReadCloser, error) { return os.Open(file) }})
	}
	return inputs, nil
}

func isTerminal(f *os.File) bool {
	info, err := f.Stat()
	return err == nil && info.Mode()&os.ModeCharDevice != 0
}

// showProgress keeps one line up to date on a terminal, and adds one now and then to a file, until stop is called.
func showProgress(line func() string) (stop func()) {
	format, every, end := "%s\n", 10*time.Second, ""
	if isTerminal(os.Stderr) {
		format, every, end = "\r%s\x1b[K", time.Second/4, "\r\x1b[K"
	}
	ctx, cancel := context.WithCancel(context.Background())
	var shower sync.WaitGroup
	shower.Go(func() {
		for wait := min(every, time.Second); ; wait = every {
			select {
			case <-time.After(wait):
				fmt.Fprintf(os.Stderr, format, line())
			case <-ctx.Done():
				fmt.Fprint(os.Stderr, end)
				return
			}
		}
	})
	return func() {
		cancel()
		shower.Wait()
	}
}
