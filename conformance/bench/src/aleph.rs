//! aleph-bft with BLAKE3, Ed25519 and no creation delay.
//!
//! A unit's transactions are one shared buffer, so its clones and its decoding copy nothing.

use std::sync::Arc;
use std::time::Duration;

use aleph_bft::{
    DataProvider, Hasher, Index, Keychain, LocalIO, MultiKeychain, Network, NetworkData, NodeCount,
    NodeIndex, OrderedUnit, PartialMultisignature, Recipient, SignatureSet, SpawnHandle,
    TaskHandle, Terminator, UnitFinalizationHandler,
};
use bytes::Bytes;
use ed25519_dalek::{Signer, SigningKey, Verifier, VerifyingKey};
use parity_scale_codec::{Encode, decode_from_bytes};
use tokio::sync::mpsc::{UnboundedReceiver, UnboundedSender, unbounded_channel};

use crate::meter::{Cost, Meter, TRANSACTION_BYTES};

type Signature = [u8; 64];
type Packet = NetworkData<Blake3, Bytes, Signature, SignatureSet<Signature>>;

/// Runs `rounds` with `batch` transactions in each unit.
pub(crate) fn run(size: usize, batch: usize, rounds: usize) -> Cost {
    let secrets: Vec<_> = (0..size)
        .map(|index| SigningKey::from_bytes(&[index as u8; 32]))
        .collect();
    let public: Arc<[_]> = secrets.iter().map(SigningKey::verifying_key).collect();
    let (peers, inboxes): (Vec<_>, Vec<_>) = (0..size).map(|_| unbounded_channel()).unzip();
    let (done, mut result) = unbounded_channel();
    let runtime = tokio::runtime::Builder::new_current_thread()
        .enable_time()
        .build()
        .expect("a runtime");
    let mut exits = Vec::new();
    for ((index, secret), inbox) in secrets.into_iter().enumerate().zip(inboxes) {
        let mut delays = aleph_bft::default_delay_config();
        delays.unit_creation_delay = Arc::new(|_| Duration::ZERO);
        let me = NodeIndex(index);
        let config = aleph_bft::create_config(NodeCount(size), me, 0, 5000, delays, Duration::ZERO);
        let output = Output {
            meter: (index == 0).then(|| Meter::new(size, rounds)),
            done: done.clone(),
        };
        let input = Input(vec![7; batch * TRANSACTION_BYTES].into());
        let io = LocalIO::new_with_unit_finalization_handler(
            input,
            output,
            futures::io::sink(),
            futures::io::empty(),
        );
        let (exit, exited) = futures::channel::oneshot::channel();
        exits.push(exit);
        runtime.spawn(aleph_bft::run_session(
            config.expect("a valid configuration"),
            io,
            Links {
                me,
                peers: peers.clone(),
                inbox,
            },
            Keys {
                me,
                secret,
                public: Arc::clone(&public),
            },
            Spawner,
            Terminator::create_root(exited, "bench"),
        ));
    }
    runtime.block_on(result.recv()).expect("node 0 reports")
}

struct Input(Bytes);

#[async_trait::async_trait]
impl DataProvider for Input {
    type Output = Bytes;

    async fn get_data(&mut self) -> Option<Bytes> {
        // Gathering transactions into a batch takes one copy, as it does inside Kith.
        (!self.0.is_empty()).then(|| Bytes::copy_from_slice(&self.0))
    }
}

struct Output {
    meter: Option<Meter>,
    done: UnboundedSender<Cost>,
}

impl UnitFinalizationHandler for Output {
    type Data = Bytes;
    type Hasher = Blake3;

    fn batch_finalized(&mut self, units: Vec<OrderedUnit<Bytes, Blake3>>) {
        let round = units.last().map_or(0, |unit| unit.round.into());
        let bytes: usize = units
            .iter()
            .filter_map(|unit| unit.data.as_ref())
            .map(Bytes::len)
            .sum();
        if let Some(cost) = self
            .meter
            .as_mut()
            .and_then(|m| m.commit(round, units.len(), bytes / TRANSACTION_BYTES))
        {
            let _ = self.done.send(cost);
        }
    }
}

struct Links {
    me: NodeIndex,
    peers: Vec<UnboundedSender<Bytes>>,
    inbox: UnboundedReceiver<Bytes>,
}

#[async_trait::async_trait]
impl Network<Packet> for Links {
    fn send(&self, packet: Packet, recipient: Recipient) {
        let bytes = Bytes::from(packet.encode());
        for (index, peer) in self
            .peers
            .iter()
            .enumerate()
            .filter(|&(index, _)| index != self.me.0)
        {
            if recipient == Recipient::Everyone || recipient == Recipient::Node(NodeIndex(index)) {
                let _ = peer.send(bytes.clone());
            }
        }
    }

    async fn next_event(&mut self) -> Option<Packet> {
        decode_from_bytes(self.inbox.recv().await?).ok()
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
struct Blake3;

impl Hasher for Blake3 {
    type Hash = [u8; 32];

    fn hash(bytes: &[u8]) -> [u8; 32] {
        blake3::hash(bytes).into()
    }
}

#[derive(Clone)]
struct Keys {
    me: NodeIndex,
    secret: SigningKey,
    public: Arc<[VerifyingKey]>,
}

impl Index for Keys {
    fn index(&self) -> NodeIndex {
        self.me
    }
}

impl Keychain for Keys {
    type Signature = Signature;

    fn node_count(&self) -> NodeCount {
        NodeCount(self.public.len())
    }

    fn sign(&self, message: &[u8]) -> Signature {
        self.secret.sign(message).to_bytes()
    }

    fn verify(&self, message: &[u8], signature: &Signature, signer: NodeIndex) -> bool {
        self.public
            .get(signer.0)
            .is_some_and(|key| key.verify(message, &signature.into()).is_ok())
    }
}

impl MultiKeychain for Keys {
    type PartialMultisignature = SignatureSet<Signature>;

    fn bootstrap_multi(&self, signature: &Signature, signer: NodeIndex) -> SignatureSet<Signature> {
        SignatureSet::with_size(self.node_count()).add_signature(signature, signer)
    }

    fn is_complete(&self, message: &[u8], set: &SignatureSet<Signature>) -> bool {
        let valid = set
            .iter()
            .filter(|&(signer, signature)| self.verify(message, signature, signer));
        valid.count() >= self.node_count().consensus_threshold().0
    }
}

#[derive(Clone)]
struct Spawner;

impl SpawnHandle for Spawner {
    fn spawn(&self, _name: &'static str, task: impl Future<Output = ()> + Send + 'static) {
        tokio::spawn(task);
    }

    fn spawn_essential(
        &self,
        _name: &'static str,
        task: impl Future<Output = ()> + Send + 'static,
    ) -> TaskHandle {
        let handle = tokio::spawn(task);
        Box::pin(async { handle.await.map_err(drop) })
    }
}
