//! The one owner of the tokens. A change goes to the fleet's store, or outside a fleet to the disk, and then into answers.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use super::board::{AcmeRefusal, Board, Posted, TokenLedger};
use super::challenge::{ChallengeName, ChallengeToken};
use crate::answer::Additions;
use crate::fleet::Link;
use crate::router::Live;
use crate::router::sharing::{Replica, ShareError, Shelf};
use crate::state::{LedgerFile, Stamp, StateDir, WriteError};
use crate::system::unix_time;

pub(in crate::router) const FILE: &str = "acme.json";

/// How long the name of an expired token may still exist. The token itself is not served a moment too long.
const SWEEP_PERIOD: Duration = Duration::from_secs(1);

pub(in crate::router) struct Desk {
    additions: Arc<Additions>,
    /// `None` outside a fleet.
    shelf: Option<Shelf<TokenLedger>>,
    /// Never held while waiting for NATS or the disk.
    board: Mutex<Board>,
    /// Is taken before `board`.
    file: Mutex<LedgerFile<String, Posted>>,
}

#[derive(Debug, thiserror::Error)]
pub enum AcmeError {
    #[error(transparent)]
    Refused(#[from] AcmeRefusal),
    #[error("the tokens are unchanged: {0}")]
    Store(#[from] WriteError),
    #[error("cannot share the change with the fleet, and a CA may ask any node: {0}")]
    Share(#[from] ShareError),
}

impl Live {
    /// It blocks, as does a removal.
    pub fn add_acme_token(
        &self,
        name: ChallengeName,
        token: ChallengeToken,
        lifetime: Duration,
    ) -> Result<Posted, AcmeError> {
        let catalog = Arc::clone(&self.snapshots.load().generation.tables.catalog);
        let posted = Posted::new(name, token, lifetime, &catalog, unix_time())?;
        self.acme.change(|board, stamp| board.add(&posted, stamp))?;
        tracing::info!(name = %posted.name, seconds = lifetime.as_secs(), "added an ACME token");
        Ok(posted)
    }

    pub fn remove_acme_token(&self, name: &ChallengeName, token: &ChallengeToken) -> Result<Option<Posted>, AcmeError> {
        let mut removed = None;
        self.acme.change(|board, stamp| {
            removed = board.remove(name, token, stamp);
            Ok(())
        })?;
        Ok(removed.inspect(|_| tracing::info!(%name, "removed an ACME token")))
    }

    /// By name, then by expiry.
    pub fn acme_tokens(&self) -> Vec<Posted> {
        let now = unix_time().as_secs();
        let mut tokens: Vec<_> = self.acme.board().tokens().filter(|it| now < it.expiry_time.into()).cloned().collect();
        tokens.sort_by_cached_key(|posted| (posted.name.to_string(), posted.expiry_time));
        tokens
    }
}

impl Desk {
    /// Puts the saved tokens in force. It sweeps on the current tokio runtime until it is dropped.
    pub fn restore(folder: StateDir, link: Option<&Arc<Link>>, additions: Arc<Additions>) -> Arc<Self> {
        let (file, saved) = LedgerFile::open(folder, FILE);
        let (shelf, board) = (link.map(|link| Shelf::new(link, Self::NAME)), Board(TokenLedger::default()));
        let desk = Arc::new(Self { additions, shelf, board: Mutex::new(board), file: Mutex::new(file) });
        desk.take_up(&saved);
        let sweeper = Arc::downgrade(&desk);
        tokio::spawn(async move {
            while sweeper.upgrade().map(|desk| desk.take_up(&TokenLedger::default())).is_some() {
                tokio::time::sleep(SWEEP_PERIOD).await;
            }
        });
        desk
    }

    /// `edit` runs again if another node came between.
    fn change(&self, mut edit: impl FnMut(&mut Board, Stamp) -> Result<(), AcmeRefusal>) -> Result<(), AcmeError> {
        let mut edited = |stored: &TokenLedger| {
            let mut board = self.board().clone();
            board.settle(stored, unix_time());
            edit(&mut board, Stamp::new(self.shelf.as_ref().map_or("", Shelf::node), unix_time()))?;
            Ok::<_, AcmeError>(board.0)
        };
        let mut ledger = TokenLedger::default();
        match &self.shelf {
            Some(shelf) => {
                shelf.amend(|stored| edited(stored).inspect(|edited| ledger.clone_from(edited)))?;
                // The others have it, so it holds here whatever the disk does.
                self.take_up(&ledger);
                self.save();
            }
            None => {
                let mut file = self.file();
                ledger = edited(&ledger)?;
                file.try_save(&ledger)?;
                self.take_up(&ledger);
            }
        }
        Ok(())
    }

    fn take_up(&self, other: &TokenLedger) {
        let mut board = self.board();
        board.settle(other, unix_time());
        let challenges = board.challenges();
        if challenges != **self.additions.challenges.load() {
            self.additions.challenges.store(Arc::new(challenges));
        }
    }

    fn save(&self) {
        let mut file = self.file();
        let board = self.board().clone();
        file.save(&board.0);
    }

    fn board(&self) -> MutexGuard<'_, Board> {
        self.board.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn file(&self) -> MutexGuard<'_, LedgerFile<String, Posted>> {
        self.file.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Replica for Desk {
    type Ledger = TokenLedger;
    const NAME: &'static str = "acme";

    fn absorb(&self, stored: &TokenLedger) -> TokenLedger {
        self.take_up(stored);
        // A sweep in between may have dropped old tombstones that the store is to keep for now.
        let mut board = self.board().clone();
        board.settle(stored, unix_time());
        board.0
    }

    fn tend(&self, _has_reached_store: bool) {
        self.save();
    }
}
