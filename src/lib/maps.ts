/** The value for `key`, which is made on first use. */
export function getOrInsert<Key, Value>(
  map: { get(key: Key): Value | undefined; set(key: Key, value: Value): unknown },
  key: Key,
  make: () => NoInfer<Value>,
): Value {
  let value = map.get(key);
  if (value === undefined) map.set(key, (value = make()));
  return value;
}

/** Adds to the list under `key`. */
export function addTo<Key, Item>(map: Map<Key, Item[]>, key: Key, item: Item): void {
  const list = map.get(key);
  if (list) list.push(item);
  else map.set(key, [item]);
}

/** Keeps the order. Where two keys become one, the entry that had that key already stays, or else the earlier. */
export function rekey<V>(map: Map<string, V>, keyFor: (key: string) => string): void {
  const before = new Map(map);
  map.clear();
  for (const [key, value] of before) {
    const wanted = keyFor(key);
    if (wanted === key || !(before.has(wanted) || map.has(wanted))) map.set(wanted, value);
  }
}
