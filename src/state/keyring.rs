//! Says whose a token is, and derives the tokens of clusters.

use std::collections::HashMap;
use std::sync::Arc;

use data_encoding::HEXLOWER;
use ring::{digest, hmac};

use super::token::Token;

#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
pub enum Holder {
    Admin,
    /// The agents of the cluster of this name.
    Cluster(Arc<str>),
    /// ACME clients.
    Acme,
}

/// Tokens are looked up by their digest, so the time that this takes says nothing of how much of a guess is right.
#[derive(Default)]
pub struct Keyring(HashMap<Vec<u8>, Holder>);

/// What the tokens of clusters without a `token_file` are made from.
pub(super) struct ClusterSecret(hmac::Key);

impl Keyring {
    pub fn holder(&self, offered: &str) -> Option<&Holder> {
        self.0.get(&fingerprint(offered))
    }

    /// A token that is taken stays with its holder, who is returned.
    pub fn insert(&mut self, token: &Token, holder: Holder) -> Option<Holder> {
        let first = self.0.entry(fingerprint(token.reveal())).or_insert_with(|| holder.clone());
        (*first != holder).then(|| first.clone())
    }
}

impl ClusterSecret {
    pub fn new(secret: &Token) -> Self {
        Self(hmac::Key::new(hmac::HMAC_SHA256, secret.reveal().as_bytes()))
    }

    /// Agents hold the result, so it must be the same in every release.
    pub fn token(&self, cluster: &str) -> Token {
        Token(HEXLOWER.encode(hmac::sign(&self.0, cluster.as_bytes()).as_ref()))
    }
}

fn fingerprint(token: &str) -> Vec<u8> {
    digest::digest(&digest::SHA256, token.as_bytes()).as_ref().to_vec()
}

#[cfg(test)]
mod tests {
    use super::*;

    /// RFC 4231 §4.3.
    #[test]
    fn derived_token_is_the_hmac_of_the_name() {
        let token = ClusterSecret::new(&Token("Jefe".to_owned())).token("what do ya want for nothing?");
        assert_eq!(token.reveal(), "5bdcc146bf60754e6a042426089575c75a003f089d2739839dec58b964ec3843");
    }

    #[test]
    fn only_the_whole_token_names_its_first_holder() {
        let (mut keyring, token) = (Keyring::default(), Token("sesame".to_owned()));
        assert_eq!(keyring.insert(&token, Holder::Cluster("fra".into())), None);
        assert_eq!(keyring.insert(&token, Holder::Admin), Some(Holder::Cluster("fra".into())));
        assert_eq!(keyring.holder("sesame"), Some(&Holder::Cluster("fra".into())));
        for wrong in ["", "sesam", "sesame ", "Sesame"] {
            assert_eq!(keyring.holder(wrong), None, "{wrong}");
        }
    }
}
