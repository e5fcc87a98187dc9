package sockets

import (
	"net/netip"
	"os"
)

// A Bequest tells a new process what one of the sockets that it inherits is.
type Bequest struct {
	Spec
	Bound     netip.AddrPort `json:"bound,omitzero"`
	Activated bool           `json:"activated,omitempty"`
	Files     int            `json:"files"` // how many of the files, which come in order, are its own
}

// Bequeath returns duplicates of all the sockets, for the caller to give to a new process and then close.
func (p *Pool) Bequeath() (bequests []Bequest, files []*os.File, err error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	for _, s := range p.sockets {
		bequests = append(bequests, Bequest{s.spec, s.addr, s.activated, len(s.descriptors)})
		for _, d := range s.descriptors {
			file, err := d.file()
			if err != nil {
				closeAll(files)
				return nil, nil, err
			}
			files = append(files, file)
		}
	}
	return bequests, files, nil
}

// Inherit takes in what an older process has bequeathed, and closes each file that next gives. Until
// [Pool.Settle], nothing is done to the sockets that would keep that process from going on with them.
func (p *Pool) Inherit(bequests []Bequest, next func() *os.File) error {
	p.mu.Lock()
	defer p.mu.Unlock()
	for _, b := range bequests {
		s := p.add(&Socket{spec: b.Spec, addr: b.Bound, activated: b.Activated, inherited: true})
		for range b.Files {
			d, err := keep(next())
			if err != nil {
				return err
			}
			s.descriptors = append(s.descriptors, d)
		}
	}
	return nil
}

// Disown empties the pool once a new process has its sockets, and leaves them and their files as they are.
func (p *Pool) Disown() {
	p.mu.Lock()
	defer p.mu.Unlock()
	for _, s := range p.sockets {
		s.close()
	}
	p.sockets = nil
}
