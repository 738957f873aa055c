package api

const inboxSize = 1 << 16

// inbox runs work in order on a goroutine of its own. Events pass through it,
// because they are reported under the server's lock.
type inbox struct {
	work          chan func()
	closing, done chan struct{}
	lost          func()
}

func newInbox(lost func()) *inbox {
	in := &inbox{work: make(chan func(), inboxSize), closing: make(chan struct{}), done: make(chan struct{}), lost: lost}
	go func() {
		defer close(in.done)
		for {
			select {
			case do := <-in.work:
				do()
			case <-in.closing:
				return
			}
		}
	}()
	return in
}

// post never blocks.
func (in *inbox) post(do func()) {
	select {
	case in.work <- do:
	default:
		in.lost()
	}
}

// settle waits for what has been posted, so that a reader sees the effects of all that came before its request.
func (in *inbox) settle() {
	reached := make(chan struct{})
	select {
	case in.work <- func() { close(reached) }:
	case <-in.done:
	}
	select {
	case <-reached:
	case <-in.done:
	}
}

func (in *inbox) close() {
	in.settle()
	close(in.closing)
	<-in.done
}
