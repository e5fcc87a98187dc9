package admin

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net"
	"net/http"
	"strings"
	"syscall"
)

// maxRequest bounds the argument of a command, and the text of an error.
const maxRequest = 1 << 20

// A Command is one thing that can be asked over the control socket. It travels as an HTTP POST to
// /v1/NAME, with JSON both ways, or plain text for an error.
type Command[In, Out any] string

func (c Command[In, Out]) path() string { return "/v1/" + string(c) }

// Handle has do carry out the command.
func (c Command[In, Out]) Handle(mux *http.ServeMux, do func(context.Context, In) (Out, error)) {
	mux.HandleFunc("POST "+c.path(), func(w http.ResponseWriter, r *http.Request) {
		var in In
		if err := json.NewDecoder(http.MaxBytesReader(w, r.Body, maxRequest)).Decode(&in); err != nil {
			http.Error(w, "the resolver cannot read the request: "+err.Error(), http.StatusBadRequest)
			return
		}
		out, err := whileBusy(r.Context(), do, in)
		if err != nil {
			http.Error(w, err.Error(), http.StatusUnprocessableEntity)
			return
		}
		writeJSON(w, out)
	})
}

// Call has the resolver at a socket carry out the command.
func (c Command[In, Out]) Call(ctx context.Context, socket string, in In) (out Out, err error) {
	body, err := json.Marshal(in)
	if err != nil {
		return out, err
	}
	request, err := http.NewRequestWithContext(ctx, http.MethodPost, "http://sotto"+c.path(), bytes.NewReader(body))
	if err != nil {
		return out, err
	}
	transport := &http.Transport{DisableKeepAlives: true, DialContext: func(ctx context.Context, _, _ string) (net.Conn, error) {
		return dialControl(ctx, socket)
	}}
	response, err := transport.RoundTrip(request)
	if err != nil {
		return out, unreachable(socket, err)
	}
	defer response.Body.Close()
	switch response.StatusCode {
	case http.StatusOK:
		return out, json.NewDecoder(response.Body).Decode(&out)
	case http.StatusNotFound:
		return out, errors.New("the running resolver is of a version that lacks this command; restart it")
	}
	text, _ := io.ReadAll(io.LimitReader(response.Body, maxRequest)) // half a reason is better than none
	return out, errors.New(strings.TrimSpace(string(text)))
}

func unreachable(socket string, err error) error {
	switch {
	case errors.Is(err, fs.ErrPermission):
		return fmt.Errorf("%s is for the resolver's own user; run this as that user, or with sudo", socket)
	case errors.Is(err, fs.ErrNotExist), errors.Is(err, syscall.ECONNREFUSED):
		return fmt.Errorf("no resolver is running at %s; start `sotto serve`, or name its socket with --socket or its settings with -c", socket)
	}
	return fmt.Errorf("no answer from the resolver at %s: %w", socket, err)
}
