//! Speaks NATS's text protocol, to hear what a fleet says and to send it any bytes.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::{Shutdown, SocketAddr, TcpStream};
use std::sync::mpsc::{self, Receiver, Sender};
use std::time::Duration;
use std::{io, thread};

use super::wait::PATIENCE;

/// JetStream leaves a request unanswered while it elects, so the caller has to ask again.
const REQUEST_LIMIT: Duration = Duration::from_secs(3);

#[derive(Debug, Clone)]
pub struct NatsMessage {
    pub subject: String,
    pub payload: Vec<u8>,
}

pub struct NatsClient {
    stream: TcpStream,
    messages: Receiver<NatsMessage>,
    pongs: Receiver<()>,
}

impl NatsClient {
    pub fn connect(server: SocketAddr) -> Self {
        assert!(server.ip().is_loopback(), "tests talk only to loopback, not to {server}");
        let stream = TcpStream::connect(server).unwrap();
        let ((message, messages), (pong, pongs)) = (mpsc::channel(), mpsc::channel());
        let reading = stream.try_clone().unwrap();
        let client = Self { stream, messages, pongs };
        client.send(b"CONNECT {\"verbose\":false,\"headers\":true,\"echo\":false}\r\n");
        thread::spawn(move || read(&reading, &message, &pong));
        client
    }

    /// Returns once the server has the subscription.
    pub fn subscribe(&self, subjects: &str) {
        self.send(format!("SUB {subjects} {}\r\n", fastrand::u64(..)).as_bytes());
        self.flush();
    }

    pub fn publish(&self, subject: &str, payload: &[u8]) {
        self.send(&[format!("PUB {subject} {}\r\n", payload.len()).as_bytes(), payload, b"\r\n"].concat());
    }

    /// For a client that subscribes to nothing else.
    pub fn request(&self, subject: &str, payload: &[u8]) -> Option<Vec<u8>> {
        let inbox = format!("_INBOX.{}", fastrand::u64(..));
        self.subscribe(&inbox);
        self.publish(&format!("{subject} {inbox}"), payload);
        let mut replies = std::iter::from_fn(|| self.messages.recv_timeout(REQUEST_LIMIT).ok());
        replies.find(|reply| reply.subject == inbox).map(|reply| reply.payload)
    }

    /// Returns once the server has taken all that was sent.
    pub fn flush(&self) {
        self.send(b"PING\r\n");
        self.pongs.recv_timeout(PATIENCE).expect("a PONG from NATS");
    }

    /// What has come since the last call.
    pub fn heard(&self) -> Vec<NatsMessage> {
        self.messages.try_iter().collect()
    }

    fn send(&self, bytes: &[u8]) {
        (&self.stream).write_all(bytes).unwrap();
    }
}

impl Drop for NatsClient {
    fn drop(&mut self) {
        // This ends the thread that reads.
        self.stream.shutdown(Shutdown::Both).ok();
    }
}

fn read(mut stream: &TcpStream, messages: &Sender<NatsMessage>, pongs: &Sender<()>) -> io::Result<()> {
    let mut reader = BufReader::new(stream);
    let mut line = String::new();
    while reader.read_line(&mut line)? > 0 {
        let (subject, headers, total) = match line.split_whitespace().collect::<Vec<_>>()[..] {
            ["MSG", subject, .., total] => (Some(subject), "0", total),
            ["HMSG", subject, .., headers, total] => (Some(subject), headers, total),
            _ => (None, "", ""),
        };
        if let Some(subject) = subject {
            let mut bytes = vec![0; total.parse().unwrap()];
            reader.read_exact(&mut bytes)?;
            let payload = bytes.split_off(headers.parse().unwrap());
            messages.send(NatsMessage { subject: subject.to_owned(), payload }).ok();
        } else if line == "PING\r\n" {
            stream.write_all(b"PONG\r\n")?;
        } else if line == "PONG\r\n" {
            pongs.send(()).ok();
        }
        line.clear();
    }
    Ok(())
}
