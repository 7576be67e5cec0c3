/** Mulberry32: numbers in [0, 1) that depend on the seed alone. */
export function seeded(seed) {
  return () => {
    seed = (seed + 0x6d2b79f5) | 0;
    let mixed = Math.imul(seed ^ (seed >>> 15), seed | 1);
    mixed ^= mixed + Math.imul(mixed ^ (mixed >>> 7), mixed | 61);
    return ((mixed ^ (mixed >>> 14)) >>> 0) / 2 ** 32;
  };
}

/** The draws that a seed's numbers are mostly wanted for. */
export function dice(seed) {
  const random = seeded(seed);
  return {
    random,
    pick: (list) => list[Math.floor(random() * list.length)],
    between: (least, most) => least + random() * (most - least),
    shuffled: (list) =>
      list
        .map((item) => ({ item, lot: random() }))
        .sort((a, b) => a.lot - b.lot)
        .map(({ item }) => item),
  };
}
