/** This folder keeps what the supervisor has learned, as JSON values under keys. It does not know what they mean. */

/** Raised when the meaning of a key changes. A store with a higher one is refused. */
export const STORE_FORMAT = 1;

/** JSON text by key; undefined deletes. */
export type Changes = ReadonlyMap<string, string | undefined>;

export interface Store {
  /** Where it is, without any password. */
  readonly place: string;
  /** Everything in it. Throws `bad_input` for a newer format, and something else while it is out of reach. */
  load(): Promise<Map<string, string>>;
  /** Writes all of the changes or none. `wasEmpty` tells that what was saved before is gone. */
  save(changes: Changes): Promise<{ wasEmpty: boolean }>;
  close(): Promise<void>;
}

/** Keys that someone else than the policy keeps in the store. */
export interface StoreSection {
  /** Is given the whole store, and picks out its own. */
  restore(stored: ReadonlyMap<string, string>): void;
  /** What has changed since the last call, or all of it. */
  takeUnsaved(all: boolean): [string, string | undefined][];
}
