//! A plain HTTP/1.1 client that sends exactly what it is told to.

use std::io::{self, BufRead, BufReader, Read, Write};
use std::net::{SocketAddr, TcpStream};
use std::time::Duration;

use serde_json::Value;

pub type Headers<'a> = &'a [(&'a str, &'a str)];

pub const AVIF: Headers<'static> = &[("accept", "image/avif,image/webp,*/*")];

#[derive(Clone)]
pub struct Reply {
    pub status: u16,
    headers: Vec<(String, String)>,
    pub body: Vec<u8>,
}

impl std::fmt::Debug for Reply {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(
            f,
            "{} {:?} {}",
            self.status,
            self.headers,
            self.body[..self.body.len().min(200)].escape_ascii()
        )
    }
}

impl Reply {
    /// Empty if the header is absent.
    pub fn header(&self, name: &str) -> &str {
        self.headers.iter().find(|header| header.0 == name).map_or("", |header| &header.1)
    }

    pub fn is_final(&self) -> bool {
        self.header("x-fanlight").starts_with("final;")
    }

    pub fn is_hit(&self) -> bool {
        self.header("cache-status") == "Fanlight; hit"
    }

    pub fn text(&self) -> String {
        String::from_utf8_lossy(&self.body).into_owned()
    }

    #[track_caller]
    pub fn json(&self) -> Value {
        serde_json::from_slice(&self.body).unwrap_or_else(|error| panic!("{error}: {self:?}"))
    }
}

pub struct Connection(pub BufReader<TcpStream>);

impl Connection {
    pub fn open(address: SocketAddr) -> io::Result<Connection> {
        let stream = TcpStream::connect(address)?;
        stream.set_read_timeout(Some(Duration::from_secs(60)))?;
        Ok(Connection(BufReader::new(stream)))
    }

    pub fn request(&mut self, method: &str, target: &str, headers: Headers<'_>) -> io::Result<Reply> {
        self.send(method, target, headers)?;
        let mut reply = self.read_head()?;
        if method != "HEAD" {
            self.read_body(&mut reply)?;
        }
        Ok(reply)
    }

    pub fn send(&mut self, method: &str, target: &str, headers: Headers<'_>) -> io::Result<()> {
        let mut head = format!("{method} {target} HTTP/1.1\r\n");
        if !headers.iter().any(|header| header.0 == "host") {
            head += &format!("host: {}\r\n", self.0.get_ref().peer_addr()?);
        }
        head.extend(headers.iter().map(|(name, value)| format!("{name}: {value}\r\n")));
        self.0.get_mut().write_all((head + "\r\n").as_bytes())
    }

    pub fn read_head(&mut self) -> io::Result<Reply> {
        let mut lines = Vec::new();
        while lines.last().is_none_or(|line: &String| line != "\r\n") {
            let mut line = String::new();
            self.0.read_line(&mut line)?;
            if !line.ends_with('\n') {
                return Err(io::ErrorKind::UnexpectedEof.into());
            }
            lines.push(line);
        }
        let headers = lines[1..].iter().filter_map(|line| line.split_once(':'));
        Ok(Reply {
            status: lines[0][9..12].parse().map_err(io::Error::other)?,
            headers: headers.map(|(name, value)| (name.to_lowercase(), value.trim().to_owned())).collect(),
            body: Vec::new(),
        })
    }

    pub fn read_body(&mut self, reply: &mut Reply) -> io::Result<()> {
        reply.body.resize(reply.header("content-length").parse().unwrap_or(0), 0);
        self.0.read_exact(&mut reply.body)
    }
}

#[track_caller]
pub fn request(address: SocketAddr, method: &str, target: &str, headers: Headers<'_>) -> Reply {
    let reply =
        Connection::open(address).and_then(|mut connection| connection.request(method, target, headers));
    reply.unwrap_or_else(|error| panic!("{method} {target:.80}: {error}"))
}
