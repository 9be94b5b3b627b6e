//! The network of [`cluster`](crate::cluster), with operators who change it.

mod history;

use arbitrary::Arbitrary;
use kith_conformance::Scenario;

pub(crate) use self::history::OTHER_HISTORY;
use crate::{System, Tiny, cluster};

/// Where the network comes from, and what the fuzzer does to it.
#[derive(Debug, Arbitrary)]
pub struct Script(Origin, cluster::Script);

/// The system of a [`Tiny`] plays no part.
#[derive(Clone, Copy, Debug, Arbitrary)]
enum Origin {
    /// That of [`OTHER_HISTORY`], which deals real keys.
    Founded,
    Released(Tiny),
    /// It deals no keys, and so runs fastest.
    Predictable(Tiny),
}

impl Origin {
    fn scenario(self) -> Scenario {
        let mut scenario = Scenario::new(System::Threshold.trust());
        let (system, rule, horizon) = (System::Threshold, 4, 4);
        (scenario.is_released, scenario.real_coin, scenario.params) = match self {
            Self::Founded => (
                false,
                true,
                Tiny {
                    system,
                    rule,
                    horizon,
                }
                .params(),
            ),
            Self::Released(tiny) => (true, true, tiny.params()),
            Self::Predictable(tiny) => (false, false, tiny.params()),
        };
        // A dealing must fit.
        (scenario.params.max_vertex_bytes, scenario.clock) = (4096, true);
        scenario
    }
}

/// Runs `script`. It panics if a promise is broken.
pub fn play(Script(origin, script): Script) {
    script.play(origin.scenario(), true);
}
