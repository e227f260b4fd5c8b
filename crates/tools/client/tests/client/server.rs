//! A very small HTTP server, which can also misbehave.

use std::sync::Arc;

use proxima_client::api::{ApiError, ErrorCode, ErrorResponse};
use serde::Serialize;
use tokio::{
    io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader},
    net::{TcpListener, TcpStream},
};
use url::Url;

pub enum Reply {
    Http {
        status: u16,
        headers: String,
        body: Vec<u8>,
    },
    /// A body with no stated length and no end.
    Endless,
    HangUp,
    Silence,
}

impl Reply {
    pub fn bytes(status: u16, body: impl Into<Vec<u8>>) -> Self {
        Self::Http {
            status,
            headers: String::new(),
            body: body.into(),
        }
    }

    pub fn json(value: &impl Serialize) -> Self {
        Self::bytes(200, serde_json::to_vec(value).unwrap())
    }

    pub fn refusal(code: ErrorCode, message: &str) -> Self {
        let retry_after = code.retry_after_seconds();
        Self::Http {
            status: code.http_status(),
            headers: retry_after.map_or(String::new(), |seconds| {
                format!("Retry-After: {seconds}\r\n")
            }),
            body: serde_json::to_vec(&ErrorResponse::from(ApiError::new(code, message))).unwrap(),
        }
    }
}

/// Gives the server's URL. It lives as long as the test's runtime.
pub async fn serve(handler: impl Fn(&Url, &[u8]) -> Reply + Send + Sync + 'static) -> String {
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let url = format!("http://{}", listener.local_addr().unwrap());
    let handler = Arc::new(handler);
    tokio::spawn(async move {
        while let Ok((stream, _)) = listener.accept().await {
            let handler = handler.clone();
            tokio::spawn(async move { answer(stream, &*handler).await });
        }
    });
    url
}

async fn answer(stream: TcpStream, handler: &impl Fn(&Url, &[u8]) -> Reply) -> std::io::Result<()> {
    let mut stream = BufReader::new(stream);
    let mut head = String::new();
    while stream.read_line(&mut head).await? > "\r\n".len() {}
    let length = head
        .lines()
        .find_map(|line| line.strip_prefix("content-length: "));
    let mut body = vec![0; length.map_or(0, |digits| digits.parse().unwrap())];
    stream.read_exact(&mut body).await?;
    let target = head.split(' ').nth(1).unwrap_or("/");
    match handler(
        &Url::parse(&format!("http://localhost{target}")).unwrap(),
        &body,
    ) {
        Reply::Http {
            status,
            headers,
            body,
        } => {
            let head = format!(
                "HTTP/1.1 {status} Mock\r\nConnection: close\r\nContent-Length: {}\r\n{headers}\r\n",
                body.len()
            );
            stream.write_all(&[head.as_bytes(), &body].concat()).await
        }
        Reply::Endless => {
            stream.write_all(b"HTTP/1.1 200 OK\r\n\r\n").await?;
            let spaces = vec![b' '; 1 << 20];
            loop {
                stream.write_all(&spaces).await?;
            }
        }
        Reply::HangUp => Ok(()),
        Reply::Silence => std::future::pending().await,
    }
}
