//! Runs an operator's shell command, within limits of time and output.

use std::process::Stdio;
use std::time::Duration;

use anyhow::{Context, anyhow, ensure};
use tokio::io::{self, AsyncRead, AsyncReadExt};
use tokio::process::Command;

use crate::system::ProcessGroup;

/// May hold the token, and so is kept from commands.
pub const TOKEN_VARIABLE: &str = "USHER_TOKEN";

/// Far more than a number or a complaint takes.
const MAX_KEPT_BYTES: u64 = 4 << 10;
/// What follows the kept part is read and dropped, up to here, so that a talkative check still passes.
const MAX_OUTPUT_BYTES: u64 = 1 << 20;

/// The start of what it printed, if it exited with 0. Errors do not quote the command, which may hold a password.
pub(super) async fn run(script: &str, limit: Duration) -> anyhow::Result<String> {
    let mut command = Command::new("/bin/sh");
    command.args(["-c", script]).env_remove(TOKEN_VARIABLE).process_group(0);
    command.stdin(Stdio::null()).stdout(Stdio::piped()).stderr(Stdio::piped());
    let mut group = ProcessGroup(command.spawn().context("cannot start /bin/sh")?);
    let finish = async {
        let (output, complaint) = tokio::try_join!(start_of(group.0.stdout.take()), start_of(group.0.stderr.take()))?;
        let status = group.0.wait().await?;
        let complaint = complaint.lines().next().map(|line| format!(": {line}")).unwrap_or_default();
        ensure!(status.success(), "the command ended with {status}{complaint}");
        Ok(output)
    };
    tokio::time::timeout(limit, finish).await.map_err(|_| anyhow!("the command did not end within {limit:?}"))?
}

async fn start_of(pipe: Option<impl AsyncRead + Unpin>) -> anyhow::Result<String> {
    let mut pipe = pipe.context("the command has no output")?.take(MAX_OUTPUT_BYTES + 1);
    let mut kept = Vec::new();
    (&mut pipe).take(MAX_KEPT_BYTES).read_to_end(&mut kept).await?;
    io::copy(&mut pipe, &mut io::sink()).await?;
    ensure!(pipe.limit() > 0, "the command printed more than {} MiB", MAX_OUTPUT_BYTES >> 20);
    Ok(String::from_utf8_lossy(&kept).into_owned())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn commands_that_fail_hang_or_never_stop_printing_are_errors() {
        let patience = Duration::from_secs(60);
        assert_eq!(run("echo 7", patience).await.unwrap(), "7\n");
        for (script, limit, expected) in [
            ("echo broken >&2; exit 3", patience, "exit status: 3: broken"),
            ("sleep 600", Duration::from_millis(10), "did not end within 10ms"),
            ("yes", patience, "more than 1 MiB"),
        ] {
            let error = run(script, limit).await.unwrap_err().to_string();
            assert!(error.contains(expected), "{error}");
        }
    }
}
