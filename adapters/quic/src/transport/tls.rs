//! Mutual TLS 1.3 with raw public keys (RFC 7250), with the dialled key pinned.

use std::sync::Arc;

use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::client::{AlwaysResolvesClientRawPublicKeys, Resumption};
use rustls::crypto::{CryptoProvider, verify_tls13_signature_with_raw_key};
use rustls::pki_types::{CertificateDer, ServerName, SubjectPublicKeyInfoDer, UnixTime};
use rustls::server::NoServerSessionStorage;
use rustls::server::danger::{ClientCertVerified, ClientCertVerifier};
use rustls::{
    CertificateError, ClientConfig, DigitallySignedStruct, DistinguishedName, Error, ServerConfig,
    SignatureScheme,
};

use super::Key;
use super::own_keys::{OwnKeys, key_in_spki};

/// What this release speaks. Its hello holds the versions, so that nodes get far enough to say so.
const ALPN: &[u8] = b"kith/2";
/// No node has this key. A dialler that asks for it accepts any.
pub(super) const ANY_KEY: Key = Key([0; 32]);
pub(super) const WRONG_KEY: &str =
    "is unknown at this address: it is not that of the node that was dialled";

/// Accepts one key when dialling. When listening it accepts any, and the hello decides.
#[derive(Clone, Debug)]
pub(super) struct Pins {
    pub(super) keys: Arc<OwnKeys>,
    dialled: Option<Key>,
    provider: Arc<CryptoProvider>,
}

impl Pins {
    #[allow(
        deprecated,
        reason = "ring has no post-quantum key exchange, but builds quickly"
    )]
    pub(super) fn new(keys: OwnKeys) -> Self {
        Self {
            keys: Arc::new(keys),
            dialled: None,
            provider: Arc::new(rustls::crypto::ring::default_provider()),
        }
    }

    /// Without resumption or early data, so that each connection proves both keys afresh.
    pub(super) fn server(&self) -> Result<ServerConfig, Error> {
        let mut config = ServerConfig::builder_with_provider(self.provider.clone())
            .with_protocol_versions(&[&rustls::version::TLS13])?
            .with_client_cert_verifier(Arc::new(self.clone()))
            .with_cert_resolver(self.keys.clone());
        config.alpn_protocols = vec![ALPN.into()];
        config.session_storage = Arc::new(NoServerSessionStorage {});
        config.send_tls13_tickets = 0;
        Ok(config)
    }

    pub(super) fn client(&self, peer: Key) -> Result<ClientConfig, Error> {
        let key = AlwaysResolvesClientRawPublicKeys::new(self.keys.named(None).1);
        let verifier = Self {
            dialled: Some(peer).filter(|&key| key != ANY_KEY),
            ..self.clone()
        };
        let mut config = ClientConfig::builder_with_provider(self.provider.clone())
            .with_protocol_versions(&[&rustls::version::TLS13])?
            .dangerous()
            .with_custom_certificate_verifier(Arc::new(verifier))
            .with_client_cert_resolver(Arc::new(key));
        config.alpn_protocols = vec![ALPN.into()];
        config.resumption = Resumption::disabled();
        Ok(config)
    }

    /// The text of a refusal reaches the other side too, so it names nobody.
    fn identify(&self, spki: &[u8]) -> Result<(), Error> {
        let key = key_in_spki(spki).ok_or(CertificateError::BadEncoding)?;
        let cause = match self.dialled {
            _ if self.keys.holds(key) => "is that of both ends",
            Some(dialled) if dialled != key => WRONG_KEY,
            _ => return Ok(()),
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
