// A zip archive of text files, stored without compression.
const CRC_TABLE = Uint32Array.from({ length: 256 }, (_, byte) => {
  for (let bit = 0; bit < 8; bit++) byte = byte & 1 ? 0xedb88320 ^ (byte >>> 1) : byte >>> 1;
  return byte;
});

function crc32(bytes) {
  let crc = -1;
  for (let k = 0; k < bytes.length; k++) crc = CRC_TABLE[(crc ^ bytes[k]) & 255] ^ (crc >>> 8);
  return ~crc;
}

function zipped(files, type) {
  const two = (...numbers) => numbers.flatMap((n) => [n & 255, (n >>> 8) & 255]), four = (...numbers) => numbers.flatMap((n) => two(n, n >>> 16));
  const parts = [], directory = [], encoder = new TextEncoder(), firstOf1980 = 33;
  let offset = 0;
  for (const [path, text] of Object.entries(files)) {
    const name = encoder.encode(path), bytes = encoder.encode(text);
    const entry = [...two(20, 0, 0, 0, firstOf1980), ...four(crc32(bytes), bytes.length, bytes.length), ...two(name.length, 0)];
    const header = Uint8Array.from([...four(0x04034b50), ...entry, ...name]);
    parts.push(header, bytes);
    directory.push(...four(0x02014b50), ...two(20), ...entry, ...two(0, 0, 0), ...four(0, offset), ...name);
    offset += header.length + bytes.length;
  }
  const n = parts.length / 2, end = [...four(0x06054b50), ...two(0, 0, n, n), ...four(directory.length, offset), ...two(0)];
  return new Blob([...parts, Uint8Array.from([...directory, ...end])], { type });
}
