use crate::{NetworkKind, Scenario};

/// A network that loses track of how long it has held a vertex never lets these runs finish.
#[test]
fn the_starving_network_delivers_in_the_end_under_a_flood() {
    for scenario in [3491, 3504].map(Scenario::of_swarm) {
        assert_eq!(scenario.network, NetworkKind::Starving);
        assert_eq!(scenario.run().unwrap().violations, []);
    }
}
