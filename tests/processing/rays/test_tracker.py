"""Tracks start, coast, end and restart; direct waves and multiples make none into a layer."""

from types import SimpleNamespace

from processing.rays.gather import Event
from processing.rays.primaries import could_be_primary
from processing.rays.tracker import Tracker

GATHER = SimpleNamespace(ground_wave_ns=1.75)


def event(time_ns, amplitude=0.2):
    return Event(time_ns, 0.0, complex(amplitude))


def follow(tracker, stations, first=0):
    """Each station is a list of times. Every track that is seen counts as solved."""
    for number, times_ns in enumerate(stations, first):
        tracks = tracker.update(0.48 * number, [event(time_ns) for time_ns in times_ns])
        for track in tracks:
            track.solves += not track.coasting
    return tracks


def test_a_sloping_track_coasts_over_a_loss_and_is_taken_up_again():
    tracker = Tracker(0.7)
    (before,) = follow(tracker, [[5.0], [5.3], [5.6], [5.9]])
    (coasting,) = follow(tracker, [[]], first=4)
    assert coasting is before and coasting.coasting and coasting.event.time_ns > 6.0
    (after,) = follow(tracker, [[6.5]], first=5)
    assert after is before and not after.coasting


def test_a_lost_track_ends_and_a_new_one_starts():
    tracker = Tracker(0.7)
    (before,) = follow(tracker, [[5.0]] * 3)
    assert follow(tracker, [[]] * 3, first=3) == []
    (after,) = follow(tracker, [[5.0]], first=6)
    assert after is not before


def test_a_gap_in_the_drive_ends_every_track():
    tracker = Tracker(0.7)
    (before,) = follow(tracker, [[5.0]] * 3)
    (after,) = follow(tracker, [[5.0]], first=30)
    assert after is not before


def test_two_tracks_keep_their_own_events_and_merge_where_they_meet():
    tracker = Tracker(0.7)
    upper, lower = follow(tracker, [[4.0, 5.6], [4.0, 5.3]])
    assert follow(tracker, [[4.0, 5.0]], first=2) == [upper, lower]
    assert len(follow(tracker, [[4.2]], first=3)) == 1


def test_a_seed_follows_its_track_and_lapses():
    tracker = Tracker(0.7)
    follow(tracker, [[5.0, 8.0]])
    tracker.obey({0: (5.2, True)})
    follow(tracker, [[5.4, 8.0], [5.8, 8.0], [6.2, 8.0]], first=1)
    assert [track.rejected for track in tracker.obey({0: (5.2, True)})] == [True, False]
    assert [track.rejected for track in tracker.obey({})] == [False, False]


def test_the_ground_wave_is_no_layer():
    assert not could_be_primary(event(1.8), [], GATHER, 0.7)
    assert could_be_primary(event(2.6), [], GATHER, 0.7)


def test_a_multiple_is_no_layer_unless_too_strong_to_be_one():
    above = [event(4.0, 0.6)]  # its multiple comes at 7.4 ns
    assert not could_be_primary(event(7.4, 0.12), above, GATHER, 0.7)
    assert could_be_primary(event(7.4, 0.45), above, GATHER, 0.7)
    assert could_be_primary(event(6.2, 0.12), above, GATHER, 0.7)
