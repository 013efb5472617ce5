//! The rate and the tail of `scruple serve`, with many clients that each wait for an answer before they ask again.

use std::io::{BufRead, BufReader, Read, Write};
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};
use std::{fs, net::TcpStream, thread};

use anyhow::{Context, Result, anyhow, ensure};

use crate::report::{Figure, Report, grouped};

const CLIENTS: usize = 64;
const WARM_UP: Duration = Duration::from_millis(250);
const MEASURED: Duration = Duration::from_secs(2);
const RULES: &str = "action pay(amount).
    rule budget deny pay(N) if sum(X for past pay(X) within 1h) + N > 1000000000.";

struct Server(Child);

impl Drop for Server {
    fn drop(&mut self) {
        _ = self.0.kill();
        _ = self.0.wait();
    }
}

pub fn run(report: &mut Report) -> Result<()> {
    for (place, flags) in [("in memory", &[][..]), ("with `--state`", &["--state", "state.db"][..])] {
        let mut times = measure(flags)?;
        times.sort_unstable();
        let p99 = times.get(times.len() * 99 / 100).context("no request was answered")?;
        let rate = grouped((times.len() as f64 / MEASURED.as_secs_f64()) as i64);
        let figure = Figure::nanos(p99.as_nanos() as f64).of(&format!("{rate} a second, p99"));
        report.alone(&format!("HTTP, {CLIENTS} clients, {place}"), figure);
    }
    Ok(())
}

/// The time of each request that began in the measured interval.
fn measure(flags: &[&str]) -> Result<Vec<Duration>> {
    let binary = crate::binary()?;
    // Beside the build, since the system's temporary folder may be in memory, where a sync is free.
    let folder = tempfile::tempdir_in(binary.parent().context("the program is in no folder")?)?;
    fs::write(folder.path().join("budget.rules"), RULES)?;
    let mut command = Command::new(&binary);
    command.args(["serve", "budget.rules", "--listen", "127.0.0.1:0"]).args(flags).current_dir(folder.path());
    command.env_remove("SCRUPLE_TOKEN").env_remove("SCRUPLE_ADMIN_TOKEN").stdout(Stdio::piped());
    let spawned = command.spawn().with_context(|| format!("cannot run {}", binary.display()));
    let mut server = Server(spawned?);
    let mut line = String::new();
    BufReader::new(server.0.stdout.take().context("the service has no output")?).read_line(&mut line)?;
    let address = line.trim_end().strip_prefix("listening on http://").context("the service did not start")?;

    let sockets = (0..CLIENTS).map(|_| TcpStream::connect(address)).collect::<Result<Vec<_>, _>>()?;
    let start = Instant::now() + WARM_UP;
    let clients: Vec<_> = sockets
        .into_iter()
        .enumerate()
        .map(|(agent, socket)| thread::spawn(move || ask(&socket, agent, start)))
        .collect();
    let mut times = Vec::new();
    for client in clients {
        times.extend(client.join().map_err(|_| anyhow!("a client panicked"))??);
    }
    Ok(times)
}

fn ask(mut socket: &TcpStream, agent: usize, start: Instant) -> Result<Vec<Duration>> {
    socket.set_nodelay(true)?;
    socket.set_read_timeout(Some(Duration::from_secs(30)))?;
    let [small, large] = [1, 2_000_000_000].map(|amount: i64| {
        let body = format!(r#"{{"agent": "a{agent}", "attempt": "pay", "args": [{amount}]}}"#);
        let head = "POST /v1/inputs HTTP/1.1\r\nHost: localhost\r\nContent-Type: application/json";
        format!("{head}\r\nContent-Length: {}\r\n\r\n{body}", body.len())
    });
    let mut reader = BufReader::new(socket);
    let mut times = Vec::new();
    for round in 1_u64.. {
        let began = Instant::now();
        if began >= start + MEASURED {
            break;
        }
        let (request, verdict) = if round % 20 == 0 { (&large, "false") } else { (&small, "true") };
        socket.write_all(request.as_bytes())?;
        let body = read_body(&mut reader)?;
        if began >= start {
            times.push(began.elapsed());
        }
        let is_right = body.strip_prefix("{\"allowed\":").is_some_and(|rest| rest.starts_with(verdict));
        ensure!(is_right, "`allowed` should be {verdict} in {body}");
    }
    Ok(times)
}

fn read_body(reader: &mut BufReader<&TcpStream>) -> Result<String> {
    let mut line = String::new();
    let mut length = 0;
    while line != "\r\n" {
        line.clear();
        ensure!(reader.read_line(&mut line)? > 0, "the service closed the connection");
        if let Some(value) = line.strip_prefix("content-length: ") {
            length = value.trim_end().parse()?;
        }
    }
    let mut body = vec![0; length];
    reader.read_exact(&mut body)?;
    Ok(String::from_utf8(body)?)
}
