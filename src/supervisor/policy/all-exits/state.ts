/**
 * This folder runs the pools with `exits: all`. There is nothing to choose in one, and too much to ask everybody
 * about, so its exits stay in place, dead or alive, and are compared with a few witnesses.
 */

export class PoolOfAll {
  /** When its exits were last compared with its members. 0 asks for that now. */
  placedAt = 0;
  /** How many members have no exit, for want of room. */
  spares = 0;
  /** The time between HAProxy's checks, and the bytes that they leave for the supervisor. */
  intervalMs = 0;
  dailyBytes = 0;
  /** The requests that were started in the second from `at`. */
  pace = { at: 0, started: 0 };
  /** Set while failures wait for a witness. */
  doubt?: {
    since: number;
    rounds: number;
    failed: number;
    /** Several have been asked, and none has passed. */
    isSilent: boolean;
    /** When a failure last counted against a health URL. */
    missedAt?: number;
  };
  /** When witnesses were last asked, and how many have been drawn. */
  askedAt = 0;
  drawn = 0;
  /** When the gateway last found that nothing comes through. */
  silentAt = 0;
  /** The exit that last carried an answer. */
  carrier?: string;
  /** When it last said that its budget was spent. */
  warnedOnDay?: number;
}

export class ExitOfAll {
  /** Whether this supervisor has looked at it. */
  isKnown = false;
  /** Its core has ended, and has yet to come back. */
  hasCrashed = false;
  /** The URLs of its probe under way. */
  asked: string[] = [];
  /** HAProxy cannot check it, so the routine checks are the supervisor's. */
  isUnwatched = false;
  /** Look-ups of its address since the last that was answered. */
  lookUps = 0;
}
