import { Secret } from './secret.ts';

/** Read-only at every depth. */
export type Immutable<T> = T extends Secret<unknown> | ((...args: never[]) => unknown)
  ? T
  : T extends ReadonlyMap<infer Key, infer Value>
    ? ReadonlyMap<Key, Immutable<Value>>
    : T extends ReadonlySet<infer Item>
      ? ReadonlySet<Immutable<Item>>
      : { readonly [Key in keyof T]: Immutable<T[Key]> };
