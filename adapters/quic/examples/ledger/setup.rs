//! What operators do with `kith keygen`, `kith genesis` and `kith join`.

use std::net::UdpSocket;
use std::path::Path;

use kith_core::ordering::Params;
use kith_quic::Card;
use kith_quic::files::{self, Following, Settings};

use crate::Outcome;
use crate::validators::trust_among;

pub(crate) const FOUNDERS: [&str; 4] = ["north", "east", "south", "west"];
pub(crate) const NEWCOMER: &str = "centre";

/// Makes a directory under `root` for each of the five. Returns the transaction that admits the
/// newcomer, and the sockets that keep their ports free.
pub(crate) fn prepare(root: &Path) -> Outcome<(String, Vec<UdpSocket>)> {
    let (mut cards, mut sockets) = (Vec::<Card>::new(), Vec::new());
    for name in FOUNDERS.into_iter().chain([NEWCOMER]) {
        let socket = UdpSocket::bind("127.0.0.1:0")?;
        let address = socket.local_addr()?.to_string();
        cards.push(files::keygen(&root.join(name), name, &address)?);
        sockets.push(socket);
    }
    let file = trust_among(&FOUNDERS).ok_or("no trust file")?;
    let (trust, mut params) = (
        kith_trust::admit(file.trust().clone())?,
        Params::fast_lane(),
    );
    params.application = "ledger 1".into();
    let network = files::genesis(&root.join("genesis"), &file, trust, &cards[..4], params)?;
    let join = |name, following| {
        let settings = Settings::default();
        files::join(&root.join(name), &file, &network, &following, &settings)
    };
    for name in FOUNDERS {
        join(name, Following::default())?;
    }
    // Nobody is handed a formula against its will, so it names the one that the ledger will give it.
    join(
        NEWCOMER,
        Following::new("4 of (north, east, south, west, centre)"),
    )?;
    let card = cards[4].clone();
    Ok((format!("admit {}", serde_json::to_string(&card)?), sockets))
}
