package openfiles

// limit is the most handles that a process can have.
func limit() int64 { return 1 << 24 }
