//! Memory does not grow with the number of epochs.
#![cfg(target_os = "linux")]

use super::*;

fn anonymous_kib() -> u64 {
    let status = std::fs::read_to_string("/proc/self/status").unwrap();
    let line = status
        .lines()
        .find_map(|line| line.strip_prefix("RssAnon:"));
    line.unwrap().trim_end_matches("kB").trim().parse().unwrap()
}

#[tokio::test]
#[ignore = "measures the whole process, so it must run alone"]
async fn memory_after_100_epochs_is_within_a_fifth_of_that_after_10() {
    let (club, mut count, mut at_10) = (Club::new(), 0, 0);
    let mut nodes = club.found().await;
    for next in 2..=100 {
        let change = async {
            let approve =
                |node: usize| nodes[node].approve(Amendment::default().with_new_coin_key());
            tokio::try_join!(approve(0), approve(1), approve(2)).unwrap();
            all_reach(&nodes, next).await;
        };
        under_load(&nodes, &mut count, change).await;
        if next == 10 {
            at_10 = anonymous_kib();
        }
    }
    let at_100 = anonymous_kib();
    println!("four nodes hold {at_10} KiB after 10 epochs, and {at_100} KiB after 100");
    assert!(5 * at_100 <= 6 * at_10);
    assert_all_needed(&mut nodes, &mut count).await;
}
