"""VCM: points share a colour when they differ by whole multiples of two vectors."""

from .tables import isqrt


class Lattice:
    def __init__(self, vectors: "list[int]") -> None:
        """`vectors` is ux, uy, vx, vy, with v anticlockwise of u."""
        ux, uy, vx, vy = self.vectors = vectors
        self.colors = ux * vy - uy * vx
        # Euclid's algorithm gives the same lattice as rows: (length, 0) and (shift, rise).
        while uy:
            times = vy // uy
            ux, uy, vx, vy = vx - times * ux, vy - times * uy, ux, uy
        self._length = abs(ux)
        self._rise = abs(vy)
        self._shift = vx if vy > 0 else -vx

    def color(self, x: int, y: int) -> int:
        """From 0, the colour of the origin, to `colors` - 1."""
        rise = self._rise
        return y % rise * self._length + (x - y // rise * self._shift) % self._length

    def pattern(self) -> "list[int]":
        """The keys of the parallelogram round the origin, which holds each colour once."""
        ux, uy, vx, vy = self.vectors
        half_x, half_y = (abs(ux) + abs(vx)) // 2 + 2, (abs(uy) + abs(vy)) // 2 + 2
        keys = []
        for y in range(-half_y, half_y + 1):
            from_corner_y = y + uy // 2 + vy // 2
            for x in range(-half_x, half_x + 1):
                from_corner_x = x + ux // 2 + vx // 2
                if (
                    0 <= from_corner_x * vy - from_corner_y * vx < self.colors
                    and 0 <= ux * from_corner_y - uy * from_corner_x < self.colors
                ):
                    keys.append(key(x, y))
        return keys


def key(x: int, y: int) -> int:
    """A point of the endless grid as one small integer. Keys add as their points do."""
    return y * 8192 + x


def point(point_key: int) -> "tuple[int, int]":
    y = (point_key + 4096) >> 13
    return point_key - y * 8192, y


def norm_sq(point_key: int) -> int:
    x, y = point(point_key)
    return x * x + y * y


def steps(range_sq: int) -> "list[int]":
    """The keys of the origin's neighbours, in ascending order."""
    reach = isqrt(range_sq)
    span = range(-reach, reach + 1)
    return [key(x, y) for y in span for x in span if 0 < x * x + y * y <= range_sq]
