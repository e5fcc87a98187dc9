package cli

import (
	"cmp"
	"fmt"
	"io"
	"os"
	"strings"
	"text/tabwriter"

	"github.com/spf13/cobra"

	"github.com/sottodns/sotto/dnswire"
	"github.com/sottodns/sotto/internal/config"
	"github.com/sottodns/sotto/internal/daemon/admin"
	"github.com/sottodns/sotto/internal/policy"
	"github.com/sottodns/sotto/internal/sys/printable"
	"github.com/sottodns/sotto/internal/zone/question"
)

// ctl is the flags that all of `sotto ctl` shares.
type ctl struct {
	file, socket string
	json         bool
}

func newCtlCommand() *cobra.Command {
	c := new(ctl)
	cmd := group("ctl", "Inspect and steer a running resolver",
		c.status(), c.reload(), c.upgrade(), c.flush(), c.cache(), c.trace(), c.nta(), c.forward(), c.portal(), c.anchors(), c.upstreams(),
		c.top(), c.log(), c.drain(), c.pause(), c.resume(), c.rules(), c.why(), c.history(), c.password(), c.token(),
		c.rule(policy.Allow, "Keep every list from blocking a name, and those below it"), c.rule(policy.Deny, "Block a name, and those below it"))
	flags := cmd.PersistentFlags()
	flags.StringVarP(&c.file, "config", "c", "", "find the control socket from the settings in `FILE`")
	flags.StringVar(&c.socket, "socket", "", "use the control socket at `PATH`")
	flags.BoolVar(&c.json, "json", false, "print JSON")
	return cmd
}

func (c *ctl) findSocket() (string, error) {
	if c.socket != "" {
		return c.socket, nil
	}
	cfg, err := config.Load(config.Sources{File: c.file, DefaultFile: config.SystemFile, Getenv: os.Getenv})
	switch {
	case err == nil && cfg.ControlSocket != "":
		return cfg.ControlSocket, nil
	case err != nil && c.file != "":
		return "", usagef("%w\nA running resolver keeps its old settings; --socket reaches it without this file.", err)
	}
	// A mistake in a file that wasn't asked for must not cut the operator off from the resolver.
	return admin.FindSocket(), nil
}

// call runs a command, and prints its result as [present] does.
func call[In, Out any](c *ctl, cmd *cobra.Command, command admin.Command[In, Out], in In, show func(io.Writer, Out)) error {
	out, err := send(c, cmd, command, in)
	if err != nil {
		return err
	}
	return present(c, cmd, out, show)
}

func send[In, Out any](c *ctl, cmd *cobra.Command, command admin.Command[In, Out], in In) (out Out, err error) {
	socket, err := c.findSocket()
	if err != nil {
		return out, err
	}
	return command.Call(cmd.Context(), socket, in)
}

// present prints a result as JSON, or with show, whose tabs separate columns.
func present[Out any](c *ctl, cmd *cobra.Command, out Out, show func(io.Writer, Out)) error {
	if c.json {
		return admin.Encode(cmd.OutOrStdout(), out)
	}
	var text strings.Builder
	show(&text, out)
	return printColumns(cmd.OutOrStdout(), text.String())
}

// printColumns lines up columns, and lets no control character from the network reach a terminal.
func printColumns(w io.Writer, text string) error {
	table := tabwriter.NewWriter(w, 0, 0, 2, ' ', 0)
	_, err := io.WriteString(table, printable.Lines(text))
	return cmp.Or(err, table.Flush())
}

// simpleCommand makes a command that takes no arguments.
func simpleCommand[Out any](c *ctl, name, short string, command admin.Command[admin.None, Out], show func(io.Writer, Out)) *cobra.Command {
	return &cobra.Command{Use: name, Short: short, Args: takesNone, RunE: func(cmd *cobra.Command, _ []string) error {
		return call(c, cmd, command, admin.None{}, show)
	}}
}

// questionArgs reads NAME [TYPE].
func questionArgs(args []string) (dnswire.Question, error) {
	q, err := question.Parse(args[0], strings.Join(args[1:], ""))
	return q, usage(err)
}

func joined[T fmt.Stringer](items []T) string {
	words := make([]string, len(items))
	for i, item := range items {
		words[i] = item.String()
	}
	return strings.Join(words, ", ")
}
