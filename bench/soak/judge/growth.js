/** Whether the cluster grew: the last quarter of a run against its third. */

/** Faults make peaks, and a leak lifts the floor. */
export const floorOf = (values) => values.toSorted((a, b) => a - b)[Math.floor(values.length / 4)];

function mostAfter(measure, before) {
  if (measure.endsWith('MB')) return before * 1.05 + 2;
  return before + (measure === 'processes' ? 3 : 10);
}

export const measuresOf = ({ sizes }) => Object.keys(sizes[0] ?? {}).filter((key) => key !== 'at');

export function growth(run) {
  const { sizes, isLong } = run;
  if (!isLong) return [];
  const quarters = [2, 3].map((index) => sizes.slice((index * sizes.length) / 4, ((index + 1) * sizes.length) / 4));
  return measuresOf(run).flatMap((measure) => {
    const [third, last] = quarters.map((part) => floorOf(part.map((sample) => sample[measure])));
    return last > mostAfter(measure, third)
      ? { text: `${measure}: from ${Math.round(third)} to ${Math.round(last)}` }
      : [];
  });
}
