// Package cli is sotto's command line: one file for each command, which reads flags, calls the
// package that does the work, and prints. Results go to standard output, logs to standard error.
//
// To add a command, list it in [NewRoot] or under its parent, and give it a RunE. Its context ends
// on SIGTERM or SIGINT. An error gives exit status 1, or 2 if [usage] marked it.
package cli

import (
	"context"
	"fmt"
	"os"
	"os/signal"
	"strings"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/sottodns/sotto/internal/serve/server"
	"github.com/sottodns/sotto/internal/sys/printable"
)

// NewRoot returns the tree of commands, from which the man page is made too. The hooks are for `serve`.
func NewRoot(hooks ...server.Hook) *cobra.Command {
	root := group("sotto", "A validating DNS resolver that encrypts its upstream queries",
		newAuthCommand(),
		newCheckCommand(),
		newCompareCommand(),
		newCtlCommand(),
		newDemoCommand(),
		newDoctorCommand(),
		newDSCommand(),
		newHealthCommand(),
		newImportCommand(),
		newKeygenCommand(),
		newQueryCommand(),
		newServeCommand(hooks),
		newSignCommand(),
		newVersionCommand(),
	)
	// No template of our own: text/template would make the linker keep every method, some 12 MB.
	root.Version = version
	root.Flags().Bool("version", false, "print the version") // or cobra would take -v for it
	root.Example = "  sotto demo                            # watch it work, with no network\n" +
		"  sotto query example.com --trace       # resolve and validate one name\n" +
		"  sotto serve --listen 127.0.0.1:5300   # run the resolver"
	root.SilenceErrors, root.SilenceUsage = true, true
	root.SetFlagErrorFunc(explainFlag)
	root.InitDefaultCompletionCmd()
	for _, cmd := range root.Commands() {
		if cmd.Name() == "completion" {
			cmd.Short = "Print a completion script for a shell"
			requireSubcommand(cmd)
		}
	}
	return root
}

// Main runs the command that the process's arguments name, and returns the exit status.
func Main(hooks ...server.Hook) int {
	abortOnCrash()
	ctx, stop := signal.NotifyContext(context.Background(), syscall.SIGTERM, os.Interrupt)
	defer stop()
	context.AfterFunc(ctx, stop) // a second signal ends the process at once

	root := NewRoot(hooks...)
	requireKnownTopic(root)
	var started bool
	noteStart(root, &started)
	cmd, err := root.ExecuteContextC(ctx)
	if err == nil {
		return exitDone
	}
	stop() // if standard error has stalled, a signal must still end the process
	fmt.Fprintln(os.Stderr, "sotto:", printable.Lines(err.Error()))
	if !started {
		if !cmd.HasSubCommands() {
			fmt.Fprintln(os.Stderr, "Usage:", cmd.UseLine())
		}
		fmt.Fprintf(os.Stderr, "Run `%s --help` for more.\n", cmd.CommandPath())
		return exitUsage
	}
	return exitStatus(err)
}

// noteStart has every command set *started when its work begins. Any error before that is
// about flags or arguments.
func noteStart(cmd *cobra.Command, started *bool) {
	if run := cmd.RunE; run != nil {
		cmd.RunE = func(cmd *cobra.Command, args []string) error {
			*started = true
			return run(cmd, args)
		}
	}
	for _, sub := range cmd.Commands() {
		noteStart(sub, started)
	}
}

// group makes a command that only holds others.
func group(name, short string, commands ...*cobra.Command) *cobra.Command {
	cmd := &cobra.Command{Use: name, Short: short}
	for _, sub := range commands {
		sub.DisableFlagsInUseLine = true // each spells out its own
		cmd.AddCommand(sub)
	}
	requireSubcommand(cmd)
	return cmd
}

// requireSubcommand makes a missing or unknown subcommand wrong usage. Left alone, cobra would
// print help and report success.
func requireSubcommand(cmd *cobra.Command) {
	cmd.Args = takesNone
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		return usagef("name a command\n\n%s", strings.TrimSpace(cmd.UsageString()))
	}
}

// requireKnownTopic makes `sotto help` for an unknown command wrong usage.
func requireKnownTopic(root *cobra.Command) {
	root.InitDefaultHelpCmd()
	help, _, _ := root.Find([]string{"help"})
	help.Short = "Show a command's help"
	help.Args = func(_ *cobra.Command, topic []string) error {
		if cmd, rest, _ := root.Find(topic); len(rest) > 0 {
			return unknownCommand(cmd, rest[0])
		}
		return nil
	}
}
