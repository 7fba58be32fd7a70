//! The images that cortex_m4.rs builds. Each reads rows of `f64` from the file `in`, and writes rows to `out`.

#![no_std]

pub mod field;
pub mod meter;

use core::ffi::CStr;

use cortex_m_semihosting::{debug, nr, syscall};

/// No further step is begun after so many instructions.
pub const BUDGET: u64 = 200_000_000;

pub struct File(usize);

impl File {
    fn open(name: &CStr, mode: usize) -> Self {
        // SAFETY: the name outlives the call.
        Self(unsafe { syscall!(OPEN, name.as_ptr(), mode, name.count_bytes()) })
    }

    pub fn both() -> [Self; 2] {
        [Self::open(c"in", nr::open::R_BINARY), Self::open(c"out", nr::open::W_TRUNC_BINARY)]
    }

    /// Ends the program with the file.
    #[inline(never)]
    pub fn next(&self) -> f64 {
        let mut value = 0.0;
        // SAFETY: the buffer has eight bytes.
        if unsafe { syscall!(READ, self.0, &raw mut value, 8) } != 0 {
            exit();
        }
        value
    }

    #[inline(never)]
    pub fn put(&self, value: f64) {
        // SAFETY: likewise.
        unsafe { syscall!(WRITE, self.0, &raw const value, 8) };
    }
}

pub fn exit() -> ! {
    loop {
        debug::exit(debug::EXIT_SUCCESS);
    }
}

/// The first values of the statics come last in flash, which starts at 0.
pub fn flash_bytes() -> usize {
    unsafe extern "C" {
        static __sidata: u8;
        static __sdata: u8;
        static __edata: u8;
    }
    (&raw const __sidata).addr() + (&raw const __edata).addr() - (&raw const __sdata).addr()
}

/// Nothing defines this function, so an image that can panic does not link. Nor does one that allocates: there is no allocator.
#[panic_handler]
fn panic(_: &core::panic::PanicInfo) -> ! {
    unsafe extern "C" {
        safe fn the_image_can_panic() -> !;
    }
    the_image_can_panic()
}

/// Writes the sizes in flash and RAM, the stack of `reset`, and then for each step its instructions, its stack and its command.
#[macro_export]
macro_rules! drive {
    ($start:expr, |$next:ident| $observation:expr, |$command:ident, $put:ident| $write:expr) => {
        #[cortex_m_rt::entry]
        fn main() -> ! {
            static mut CONTROLLER: Controller = $start;
            let ([input, output], mut spent) = ($crate::File::both(), 0);
            let ($next, $put) = (&mut || input.next(), &mut |value| output.put(value));
            let ((), renewal) = $crate::meter::measure(&mut || CONTROLLER.reset());
            [$crate::flash_bytes(), size_of::<Controller>(), renewal.stack_bytes].write($put);
            while spent < $crate::BUDGET {
                let observation = $observation;
                let ($command, cost) = $crate::meter::measure(&mut || CONTROLLER.step(&observation));
                [cost.instructions as f64, cost.stack_bytes as f64].write($put);
                $write;
                spent += cost.instructions;
            }
            $crate::exit()
        }
    };
}
