use super::*;

#[test]
fn figures_of_one_to_a_hundred_milliseconds() {
    let (mut latency, ms) = (Latency::default(), Duration::from_millis);
    assert_eq!((latency.mean(), latency.percentile(50)), (None, None));
    (1..=100).for_each(|n| latency.add(NodeId(u16::from(n > 99)), ms(n)));
    assert_eq!(latency.mean(), Some(Duration::from_micros(50_500)));
    let percentiles = [0, 50, 99, 100].map(|percent| latency.percentile(percent));
    assert_eq!(percentiles, [1, 50, 99, 100].map(|n| Some(ms(n))));
    let by_author: Vec<_> = latency.mean_by_author().collect();
    assert_eq!(by_author, [(NodeId(0), ms(50)), (NodeId(1), ms(100))]);
}
