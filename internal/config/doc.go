// Package config reads sotto's YAML files into typed settings, and reports each mistake with its
// file, line and remedy. It starts nothing. Loading opens only included files and files of networks;
// [LoadRootCAs] and [LoadPeerCredentials] read those that the resolver and the authority both need.
//
// Start at [Load]. [Decode] reads a file into any struct whose fields have these tags:
//
//	yaml:"key"       the setting's name; a field without one is not a setting
//	required:"true"  must be given, and not empty, wherever its section is
//	is:"path"        a string that names a file, made absolute from the file's folder
//	is:"source"      the same, or an https URL
//	is:"url"         an https URL
//	is:"network"     a string that package access accepts; "network local" and "network local mac" take more.
//	                 In a list of those or of prefixes, "file:NAME" stands for the lines of that file
//	is:"record"      a string that holds one record in zone-file form
//	is:"algorithm"   a DNSSEC algorithm, by number or mnemonic
//	is:"store"       a host and port, 6379 unless given
//	is:"nat64"       a prefix for DNS64
//	most:"1000"      the length that a list may have
//	oneof:"a b"      the words allowed
//	min:"1" max:"2"  the bounds of a number or a duration
//	port:"53"        the port of a netip.AddrPort that is given without one
//	short:"key"      on a list of sections: a bare value stands for a section with only that key
//
// Tags on a list apply to its items. Fields are strings, booleans, integers, durations, types with
// text marshalling, structs, slices of those, and pointers, which stay nil unless given.
package config
