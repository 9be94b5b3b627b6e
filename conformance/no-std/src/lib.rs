//! A static library with its own panic handler. If anything in the core pulls `std` in, that
//! brings a second handler, and this crate fails to build.

#![no_std]

use core::alloc::{GlobalAlloc, Layout};

use kith_core::coin;
use kith_core::epochs::{self, Action, Card, Epoch, Epochs, Keyring, Nonce, Objection, Start};
use kith_core::ordering::{Config, Event, Orderer, Params, Setup};
use kith_core::proof::SigningKey;
use kith_core::trust::Trust;

#[panic_handler]
fn halt(_: &core::panic::PanicInfo<'_>) -> ! {
    loop {
        core::hint::spin_loop();
    }
}

/// The library is linked and never run, so it needs no memory.
struct NoMemory;

// SAFETY: a null pointer reports a failed allocation, so nothing is ever handed out or freed.
unsafe impl GlobalAlloc for NoMemory {
    unsafe fn alloc(&self, _: Layout) -> *mut u8 {
        core::ptr::null_mut()
    }

    unsafe fn dealloc(&self, _: *mut u8, _: Layout) {}
}

#[global_allocator]
static HEAP: NoMemory = NoMemory;

/// Refers to the machines with their coins, so that they are linked.
#[unsafe(no_mangle)]
pub extern "C" fn kith_first_step() -> usize {
    first_step().unwrap_or(0) + first_jobs().unwrap_or(0)
}

fn first_step() -> Option<usize> {
    let trust = Trust::symmetric(4).ok()?.admit().ok()?;
    let (public, mut secrets) = coin::deal(&trust, &[0; 32]);
    let config = Config::new(trust, public, Params::fixed_anchors()).ok()?;
    let mut node = Orderer::new(Setup::new(config, secrets.pop()?).ok()?);
    Some(node.step(Event::Flush).len())
}

fn first_jobs() -> Option<usize> {
    let key = SigningKey::from_seed(&[0; 32]);
    let trust = Trust::symmetric(1).ok()?.admit().ok()?;
    let cards = [Card::new("n1", "host:1", &key)];
    let genesis = Epoch::genesis(&trust, &cards, Params::fast_lane()).ok()?;
    let setup = epochs::Setup::new(genesis.clone(), key.public_key(), Nonce([0; 16]));
    let (mut node, keyring) = (
        Epochs::new(setup, Start::first_log(genesis)),
        Keyring::new(key),
    );
    let mut actions = 0;
    for action in node.step(epochs::Event::Flush) {
        if let Action::Work(job) = action {
            let outcome = job.run(&keyring, |plan| Objection::by_plain_search(plan.trust()));
            actions += node.step(epochs::Event::done(outcome)).len();
        }
    }
    Some(actions)
}
