//! Mutual TLS 1.3 with raw public keys (RFC 7250), pinned by the network.

use std::sync::Arc;

use kith_core::follow::FOLLOWER;
use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::client::{AlwaysResolvesClientRawPublicKeys, Resumption};
use rustls::crypto::{CryptoProvider, verify_tls13_signature_with_raw_key};
use rustls::pki_types::{CertificateDer, ServerName, SubjectPublicKeyInfoDer, UnixTime};
use rustls::server::danger::{ClientCertVerified, ClientCertVerifier};
use rustls::server::{AlwaysResolvesServerRawPublicKeys, NoServerSessionStorage};
use rustls::sign::CertifiedKey;
use rustls::{
    CertificateError, ClientConfig, DigitallySignedStruct, DistinguishedName, Error, ServerConfig,
    SignatureScheme,
};

use super::Identity;
use crate::{Followers, Network, PublicKey};

/// It names no version, so that nodes of different versions get far enough to say so.
const ALPN: &[u8] = b"kith";

/// Accepts one peer's key when dialling, and any peer's or follower's when listening.
#[derive(Clone, Debug)]
pub(super) struct Pins {
    network: Network,
    me: PublicKey,
    votes: bool,
    followers: Arc<Followers>,
    dialled: Option<PublicKey>,
    own_key: Arc<CertifiedKey>,
    provider: Arc<CryptoProvider>,
}

impl Pins {
    #[allow(
        deprecated,
        reason = "ring has no post-quantum key exchange, but builds quickly"
    )]
    pub(super) fn new(network: &Network, identity: &Identity) -> Self {
        let spki = identity.key.public_key().to_spki().into();
        Self {
            network: network.clone(),
            me: identity.key.public_key(),
            votes: identity.node != FOLLOWER,
            followers: Arc::new(identity.followers.clone()),
            dialled: None,
            own_key: Arc::new(CertifiedKey::new(vec![spki], identity.key.signer.clone())),
            provider: Arc::new(rustls::crypto::ring::default_provider()),
        }
    }

    /// Without resumption or early data, so that each connection proves both keys afresh.
    pub(super) fn server(&self) -> Result<ServerConfig, Error> {
        let key = AlwaysResolvesServerRawPublicKeys::new(self.own_key.clone());
        let mut config = ServerConfig::builder_with_provider(self.provider.clone())
            .with_protocol_versions(&[&rustls::version::TLS13])?
            .with_client_cert_verifier(Arc::new(self.clone()))
            .with_cert_resolver(Arc::new(key));
        config.alpn_protocols = vec![ALPN.into()];
        config.session_storage = Arc::new(NoServerSessionStorage {});
        config.send_tls13_tickets = 0;
        Ok(config)
    }

    pub(super) fn client(&self, peer: PublicKey) -> Result<ClientConfig, Error> {
        let key = AlwaysResolvesClientRawPublicKeys::new(self.own_key.clone());
        let verifier = Self {
            dialled: Some(peer),
            ..self.clone()
        };
        let mut config = ClientConfig::builder_with_provider(self.provider.clone())
            .with_protocol_versions(&[&rustls::version::TLS13])?
            .dangerous()
            .with_custom_certificate_verifier(Arc::new(verifier))
            .with_client_cert_resolver(Arc::new(key));
        config.alpn_protocols = vec![ALPN.into()];
        config.resumption = Resumption::disabled();
        config.enable_sni = false;
        Ok(config)
    }

    /// The text of a refusal reaches the other side too, so it names nobody.
    fn identify(&self, spki: &[u8]) -> Result<(), Error> {
        let key = PublicKey::from_spki(spki).ok_or(CertificateError::BadEncoding)?;
        let is_voter = self.network.holder_of(key).is_some();
        let cause = match self.dialled {
            _ if key == self.me => "is that of both ends",
            Some(dialled) if dialled == key => return Ok(()),
            Some(_) if is_voter || !self.votes => "is not that of the node that was dialled",
            Some(_) => "is unknown: it is not in the network's configuration",
            None if (is_voter && self.votes) || self.followers.admit(key) => return Ok(()),
            None => "is unknown: it is not in the network's configuration, nor in `followers`",
        };
        Err(Error::General(format!("the key {key} {cause}")))
    }
}

/// The part of a verifier that is the same on both sides: the peer must sign the handshake.
macro_rules! handshake_signature {
    () => {
        fn verify_tls12_signature(
            &self,
            _: &[u8],
            _: &CertificateDer<'_>,
            _: &DigitallySignedStruct,
        ) -> Result<HandshakeSignatureValid, Error> {
            Err(rustls::PeerIncompatible::Tls12NotOffered.into())
        }

        fn verify_tls13_signature(
            &self,
            message: &[u8],
            key: &CertificateDer<'_>,
            signature: &DigitallySignedStruct,
        ) -> Result<HandshakeSignatureValid, Error> {
            let key = SubjectPublicKeyInfoDer::from(key.as_ref());
            let algorithms = &self.provider.signature_verification_algorithms;
            verify_tls13_signature_with_raw_key(message, &key, signature, algorithms)
        }

        fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
            vec![SignatureScheme::ED25519]
        }

        fn requires_raw_public_keys(&self) -> bool {
            true
        }
    };
}

impl ServerCertVerifier for Pins {
    fn verify_server_cert(
        &self,
        key: &CertificateDer<'_>,
        _: &[CertificateDer<'_>],
        _: &ServerName<'_>,
        _: &[u8],
        _: UnixTime,
    ) -> Result<ServerCertVerified, Error> {
        self.identify(key).map(|()| ServerCertVerified::assertion())
    }

    handshake_signature!();
}

impl ClientCertVerifier for Pins {
    fn root_hint_subjects(&self) -> &[DistinguishedName] {
        &[]
    }

    fn verify_client_cert(
        &self,
        key: &CertificateDer<'_>,
        _: &[CertificateDer<'_>],
        _: UnixTime,
    ) -> Result<ClientCertVerified, Error> {
        self.identify(key).map(|()| ClientCertVerified::assertion())
    }

    handshake_signature!();
}
