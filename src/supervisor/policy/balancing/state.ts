/** This folder shares the traffic among a pool's exits. */

/** How many sites still keep to an exit while it does not serve. */
export class ExitSites {
  /** Absent until counted. */
  count?: number;
  askedAt = 0;
}

/** How many of a pool's slow exits are helping out. */
export class Overflow {
  joined = 0;
  joinedAt = 0;
  neededAt = 0;
}
