package etcdtest

import "syscall"

// dieWithParent ends etcd even when a test times out and runs no clean-up.
func dieWithParent() *syscall.SysProcAttr { return &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL} }
