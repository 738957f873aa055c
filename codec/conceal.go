package codec

import "math"

// Lengths in samples at 8 kHz.
const (
	minPeriod   = 40  // 200 Hz; a higher voice repeats two periods
	maxPeriod   = 120 // 66 Hz
	matchLength = 160
	fadeLength  = 480 // a loss is silent after 60 ms
	blendLength = 32
)

// concealer fills a loss in a waveform by repeating the last pitch period, ever more quietly.
type concealer struct {
	history  [matchLength + maxPeriod]int16
	period   int
	invented int // samples since the loss began
}

// hear takes note of real sound, and blends it into any concealment before it.
func (c *concealer) hear(pcm []int16) {
	if c.invented > 0 {
		for i := range min(blendLength, len(pcm)) {
			pcm[i] = int16((int(pcm[i])*i + int(c.invent())*(blendLength-i)) / blendLength)
		}
		c.invented = 0
	}
	pcm = pcm[max(0, len(pcm)-len(c.history)):]
	kept := copy(c.history[:], c.history[len(pcm):])
	copy(c.history[kept:], pcm)
}

// invent returns the next sample of a loss.
func (c *concealer) invent() int16 {
	if c.invented == 0 {
		c.period = c.pitch()
	}
	sample := int(c.history[len(c.history)-c.period+c.invented%c.period])
	sample = sample * (fadeLength - c.invented) / fadeLength
	c.invented = min(c.invented+1, fadeLength)
	return int16(sample)
}

// pitch returns the lag at which the history best matches its own end.
func (c *concealer) pitch() int {
	best, bestScore := maxPeriod, 0.0
	for lag := minPeriod; lag <= maxPeriod; lag++ {
		var match, energy float64
		for i := maxPeriod; i < len(c.history); i++ {
			earlier := float64(c.history[i-lag])
			match += float64(c.history[i]) * earlier
			energy += earlier * earlier
		}
		if score := match / math.Sqrt(energy+1); score > bestScore {
			best, bestScore = lag, score
		}
	}
	return best
}
