/** This folder shares the traffic among a pool's exits. */

/** How many sites still keep to an exit while it does not serve. */
export interface ExitSites {
  /** Absent until counted. */
  count?: number;
  askedAt: number;
}

export const newExitSites = (): ExitSites => ({ askedAt: 0 });

/** How many of a pool's slow exits are helping out. */
export interface Overflow {
  joined: number;
  joinedAt: number;
  neededAt: number;
}

export const newOverflow = (): Overflow => ({ joined: 0, joinedAt: 0, neededAt: 0 });
