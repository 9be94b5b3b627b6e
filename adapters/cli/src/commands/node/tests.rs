use std::io::{self, BufRead, BufReader, Write};
use std::time::Duration;

use serde_json::Value;

use super::log_queue;

#[tokio::test]
async fn each_line_is_either_written_whole_or_counted() {
    let (reader, writer) = io::pipe().unwrap();
    let (mut queue, drain) = log_queue::start(writer);
    let line = "x".repeat(999) + "\n";
    for _ in 0..6000 {
        queue.write_all(line.as_bytes()).unwrap();
    }
    let (counter, mut lines) = (queue.error_counter(), BufReader::new(reader).lines());
    let dropped = counter.dropped_lines();
    assert!(dropped > 0);
    for written in lines.by_ref().take(6000 - dropped) {
        assert_eq!(written.unwrap().len(), 999);
    }
    drain(Duration::MAX);

    let logs = tracing_subscriber::fmt().json().with_writer(queue);
    let _logs = tracing::subscriber::set_default(logs.finish());
    tokio::spawn(log_queue::report_gaps(counter));
    let next = tokio::task::spawn_blocking(move || lines.next().unwrap().unwrap());
    let warning: Value = serde_json::from_str(&next.await.unwrap()).unwrap();
    assert_eq!(warning["fields"]["lines"], dropped);
}
