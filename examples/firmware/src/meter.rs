//! What one call costs under QEMU.

/// With `-icount shift=5` an instruction takes 32 ns, and the board's timer ticks every 40 ns.
const NANOSECONDS: (u64, u64) = (32, 40);
/// The control, value and reload registers of the board's first timer. It counts down, and wraps after 5 billion instructions.
const TIMER: [*mut u32; 3] = [0x4000_0000 as _, 0x4000_0004 as _, 0x4000_0008 as _];
const WATCHED_WORDS: usize = 16 * 1024;
const PAINT: u32 = 0xc0de_57ac;

pub struct Cost {
    /// To within 2, the call included.
    pub instructions: u64,
    pub stack_bytes: usize,
}

/// `work` is called through a pointer, so that its frame lies below this one.
#[inline(never)]
pub fn measure<T>(work: &mut dyn FnMut() -> T) -> (T, Cost) {
    let (work, [control, value, reload]) = (core::hint::black_box(work), TIMER);
    let top = cortex_m::register::msp::read() as *mut u32;
    // SAFETY: the RAM below the stack pointer is unused and far larger than this, no interrupt is enabled, and
    // nothing else uses the timer.
    unsafe {
        (1..=WATCHED_WORDS).for_each(|depth| top.sub(depth).write_volatile(PAINT));
        reload.write_volatile(u32::MAX);
        control.write_volatile(1);
        let before = value.read_volatile();
        let result = work();
        let ticks = before.wrapping_sub(value.read_volatile());
        let deepest = (1..=WATCHED_WORDS).rfind(|&depth| top.sub(depth).read_volatile() != PAINT);
        let instructions = u64::from(ticks) * NANOSECONDS.1 / NANOSECONDS.0;
        (result, Cost { instructions, stack_bytes: 4 * deepest.unwrap_or(0) })
    }
}
