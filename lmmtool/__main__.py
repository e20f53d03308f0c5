"""The program's entry. It loads the command line only once an interrupt is safe."""

from lmmtool.cli.process import stopping_quietly


def main() -> None:
    with stopping_quietly():
        from lmmtool.cli.main import main as run

        run()


if __name__ == "__main__":
    main()
