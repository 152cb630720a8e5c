//! An origin and its caches, each an nginx of its own on loopback.

use std::fs;
use std::net::{SocketAddr, TcpStream};

use crate::support::{Folder, Process, tool, wait_until};

/// `max_size` counts disk blocks, and is enforced only every ten seconds, in which time this load would fill a cache
/// several times over. A full zone of keys evicts the least recently used object at once, so that sets the size here.
const KEYS_ZONE: &str = "64k";

pub struct Nginx {
    // Before `folder`, so that the process ends before its files go.
    _process: Process,
    folder: Folder,
}

impl Nginx {
    /// Answers every request with its path.
    pub fn origin(address: SocketAddr) -> Self {
        Self::start(address, "", "return 200 $uri;")
    }

    /// Says in the header `Cache` whether it held the object.
    pub fn cache(address: SocketAddr, origin: SocketAddr) -> Self {
        Self::start(
            address,
            &format!("proxy_cache_path cache keys_zone=objects:{KEYS_ZONE} inactive=1d use_temp_path=off;"),
            &format!(
                "proxy_pass http://{origin}; proxy_cache objects; proxy_cache_valid 1d;
                add_header Cache $upstream_cache_status;"
            ),
        )
    }

    /// Counted on disk.
    pub fn objects_held(&self) -> usize {
        fs::read_dir(self.folder.path().join("cache")).unwrap().count()
    }

    fn start(address: SocketAddr, http: &str, location: &str) -> Self {
        let folder = Folder::empty();
        let temporary = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"].map(|it| format!("{it}_temp_path {it};"));
        // Without a master there is no cache manager, which would trim a full zone by an eighth now and then.
        let config = format!(
            "daemon off; master_process off; pid nginx.pid; events {{}}
            http {{ access_log off; {} {http} server {{ listen {address}; location / {{ {location} }} }} }}",
            temporary.concat()
        );
        let config = folder.write("nginx.conf", config);
        let mut nginx = tool("nginx");
        let process = Process::start(nginx.args(["-e", "stderr", "-p"]).arg(folder.path()).arg("-c").arg(config));
        wait_until("nginx", || TcpStream::connect(address).is_ok());
        Self { _process: process, folder }
    }
}
