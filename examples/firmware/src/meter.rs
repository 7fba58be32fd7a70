//! What one call costs under QEMU.

use cortex_m::peripheral::SYST;
use cortex_m::peripheral::syst::SystClkSource;

/// With `-icount shift=0` an instruction takes 1 ns, and SysTick runs at 25 MHz. It wraps after 671 million.
const INSTRUCTIONS_PER_TICK: u32 = 40;
const TICKS: u32 = 0x00ff_ffff;
const WATCHED_WORDS: usize = 64 * 1024;
const PAINT: u32 = 0xc0de_57ac;

pub struct Cost {
    /// To within `INSTRUCTIONS_PER_TICK`.
    pub instructions: u32,
    pub stack_bytes: usize,
}

pub struct Meter {
    _timer: SYST,
}

impl Meter {
    pub fn new(mut timer: SYST) -> Self {
        timer.set_clock_source(SystClkSource::Core);
        timer.set_reload(TICKS);
        timer.clear_current();
        timer.enable_counter();
        Self { _timer: timer }
    }

    /// `work` is called through a pointer, so that its frame lies below this one.
    #[inline(never)]
    pub fn measure<T>(&mut self, work: &mut dyn FnMut() -> T) -> (T, Cost) {
        let work = core::hint::black_box(work);
        let top = cortex_m::register::msp::read() as *mut u32;
        // SAFETY: the RAM below the stack pointer is unused, far larger than this, and no interrupt is enabled.
        (1..=WATCHED_WORDS).for_each(|depth| unsafe { top.sub(depth).write_volatile(PAINT) });
        let before = SYST::get_current();
        let result = work();
        let ticks = before.wrapping_sub(SYST::get_current()) & TICKS;
        // SAFETY: as above.
        let deepest = (1..=WATCHED_WORDS).rfind(|&depth| unsafe { top.sub(depth).read_volatile() } != PAINT);
        (result, Cost { instructions: ticks * INSTRUCTIONS_PER_TICK, stack_bytes: 4 * deepest.unwrap_or(0) })
    }
}
