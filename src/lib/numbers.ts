export function total(values: number[]): number {
  return values.reduce((sum, value) => sum + value, 0);
}

export function mean(values: number[]): number | undefined {
  return values.length > 0 ? total(values) / values.length : undefined;
}

/** The lower of the two middle values, for an even count. */
export function median(values: number[]): number | undefined {
  return values.toSorted((a, b) => a - b)[(values.length - 1) >> 1];
}
