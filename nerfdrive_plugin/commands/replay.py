"""`nerfdrive replay`."""

import pdb
import traceback
from dataclasses import dataclass
from pathlib import Path

from tyro.conf import Positional

from nerfdrive_plugin.support.messages import NerfdriveError, require, say


@dataclass
class Command:
    """Repeats one episode of an evaluation or a sweep. Without a policy, its stored actions and plans drive."""

    folder: Positional[Path]
    """The --output that it is in."""
    episode: Positional[str]
    """Its name, or a beginning of that."""
    with_policy: bool = False
    """Let its policy drive again, as that is now, and in this process."""
    policy: str | None = None
    """Let another policy drive."""
    debug: bool = False
    """Let the policy drive, and open Python's debugger if it raises."""
    break_at: float | None = None
    """Let the policy drive, and enter it in the debugger at so many seconds."""
    film: Path | None = None
    """An .mp4 to write."""
    bag: Path | None = None
    """An .mcap to write, with the sensors, the actions and the plans."""
    scene: Path | None = None
    """Where its scene file is, if that has moved."""
    rig: Path | None = None
    """Where its rig is, if that has moved."""
    map: Path | None = None
    """Where its map is, if that has moved."""

    def run(self) -> None:
        require(self.film is None or self.film.suffix == ".mp4", "--film", "a name that ends in .mp4")
        require(self.bag is None or self.bag.suffix == ".mcap", "--bag", "a name that ends in .mcap")
        require(self.break_at is None or self.break_at >= 0, "--break-at", "seconds from the episode's start")

        from nerfdrive_plugin.evaluation.policy.host import PolicyFault
        from nerfdrive_plugin.evaluation.replay import Wishes, find_episode, replay

        stored = find_episode(self.folder, self.episode)
        wants_its_own = self.with_policy or self.debug or self.break_at is not None
        policy = self.policy or (stored["replay"]["settings"]["policy"] if wants_its_own else None)
        wishes = Wishes(policy, self.break_at, self.film, self.bag, self.scene, self.rig, self.map)
        try:
            replayed = replay(stored, wishes)
        except NerfdriveError:
            raise
        except PolicyFault as fault:
            raise NerfdriveError(policy, fault.message.rstrip("."), "Mend that, and replay it again.") from None
        except Exception:
            if not self.debug:
                raise
            traceback.print_exc()
            pdb.post_mortem()
            raise SystemExit(1) from None

        outcome = replayed.outcome
        if outcome.ended:
            say(f"Ended: {outcome.ended}, after {outcome.seconds:g} s. Verdict: {replayed.reason or 'passed'}.")
        else:
            say(f"The stored answers end at {outcome.seconds:g} s, where the policy failed: {stored['error']}")
        if replayed.first_difference is not None:
            before = stored["reason"] or "passed"
            say(f"The policy answers otherwise from {replayed.first_difference:g} s on. The stored verdict: {before}.")
        elif replayed.is_the_same:
            say("That is the stored episode, exactly.")
        else:
            remedy = "Use the release that made it, and the same model files."
            raise NerfdriveError(stored["name"], "the same answers lead elsewhere now", remedy)
        for written in filter(None, (self.film, self.bag)):
            say(f"Wrote {written}")
